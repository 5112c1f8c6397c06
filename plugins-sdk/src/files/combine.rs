//! Making a table of the columns of others. Only listings change: no file is read or written.

use twox_hash::XxHash3_128;

use super::hashing::shape_of;
use super::listing::{Listing, Place, StoredColumn};
use crate::combination::Combination;
use crate::error::Result;
use crate::table::{Part, Range, Table};

/// The table that a [`Combination`] describes.
///
/// Its parts end where those of all the tables do. Nearly always they end together, and each new
/// part has one of each table.
pub fn combine(combination: &Combination) -> Result<Table> {
    let sources = combination.positions()?;
    let shape = shape_of(&combination.schema);

    let mut combined = Table::new(combination.schema.clone(), Vec::new());
    let tables = combination.tables.iter();
    let mut remaining: Vec<&[Part]> = tables.map(|table| &table.parts[..]).collect();
    while let Some((rows, stretch)) = next_stretch(&mut remaining) {
        let part = combine_stretch(&shape, rows, &stretch, &sources)?;
        combined.parts.push(part);
    }
    Ok(combined)
}

/// Takes from the front of each list the fewest parts that have the same rows in all of them.
fn next_stretch<'a>(remaining: &mut [&'a [Part]]) -> Option<(u64, Vec<&'a [Part]>)> {
    let mut counts = vec![0; remaining.len()];
    let mut rows = vec![0; remaining.len()];
    let mut wanted_rows = 1;
    while let Some(short) = rows.iter().position(|&rows| rows < wanted_rows) {
        rows[short] += remaining[short].get(counts[short])?.rows;
        counts[short] += 1;
        wanted_rows = wanted_rows.max(rows[short]);
    }

    let mut stretch = Vec::new();
    for (parts, count) in remaining.iter_mut().zip(counts) {
        stretch.push(parts.split_off(..count)?);
    }
    Some((*rows.first()?, stretch))
}

/// `stretch` has some parts of each table, and `sources` the table and position of each column.
fn combine_stretch(
    shape: &str,
    rows: u64,
    stretch: &[&[Part]],
    sources: &[(usize, usize)],
) -> Result<Part> {
    let mut listings = Vec::new();
    for parts in stretch {
        let of_parts = parts.iter().map(Listing::of);
        listings.push(of_parts.collect::<Result<Vec<_>>>()?);
    }

    let mut combined = Listing {
        shape: shape.to_owned(),
        ..Listing::default()
    };
    let mut ranges = Vec::new();
    for &(table, position) in sources {
        add_column(&mut combined, &listings[table], position);
        let mut range = Range::default();
        for part in stretch[table] {
            range.merge(&part.ranges[position]);
        }
        ranges.push(range);
    }
    Ok(combined.to_part(rows, ranges))
}

/// Adds a column that runs through `parts`, at this position in each.
fn add_column(combined: &mut Listing, parts: &[Listing], position: usize) {
    let mut hashes = Vec::new();
    let mut memory = 0;
    let mut places = Vec::new();
    for part in parts {
        let column = &part.columns[position];
        hashes.push(column.hash);
        memory += column.memory;
        for &place in &column.places {
            let (file, _) = combined.files.insert_full(part.files[place.file].clone());
            places.push(Place { file, ..place });
        }
    }

    let hash = match hashes[..] {
        [only] => only,
        _ => {
            let bytes: Vec<u8> = hashes.into_iter().flat_map(u128::to_le_bytes).collect();
            XxHash3_128::oneshot(&bytes)
        }
    };
    combined.columns.push(StoredColumn {
        hash,
        memory,
        places,
    });
}
