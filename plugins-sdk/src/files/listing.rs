//! Which files hold a part's columns, and the hash of each column.
//!
//! A compiled stage hands a [`Part`] back without the fields that it does not know, so the listing
//! travels as text in [`Part::shape`]:
//!
//! ```text
//! SHAPE FILE,FILE, COLUMN,COLUMN,
//! FILE   = HASH:SHAPE:BYTES
//! COLUMN = HASH:MEMORY:PLACE:PLACE
//! PLACE  = the file's number in the list, a dot, and the column's position in that file
//! ```
//!
//! A part from version 1 of the cache has only `SHAPE`, and is the one file that its hash names.

use std::fmt::Write;

use indexmap::IndexSet;
use twox_hash::XxHash3_128;

use super::hashing::Hashing;
use crate::error::{Error, Result};
use crate::table::{Blob, Part, Range};

/// One Arrow IPC file, which holds some columns of one part or of several.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ColumnFile {
    /// The hash of its bytes, which is also its name.
    pub hash: String,
    /// The [shape](super::shape_of) of its columns, in the types that it stores.
    pub(super) shape: String,
    pub(super) bytes: u64,
}

impl ColumnFile {
    /// Ends the hashing of a file whose columns have this shape, and gives its sink back.
    pub(super) fn of<W>(written: Hashing<W>, shape: String) -> (W, Self) {
        let (sink, Blob { hash, bytes }) = written.finish();
        (sink, Self { hash, shape, bytes })
    }
}

/// A part, with its listing read.
#[derive(Clone, Debug, Default)]
pub struct Listing {
    pub(super) shape: String,
    pub(super) files: IndexSet<ColumnFile>,
    pub(super) columns: Vec<StoredColumn>,
}

#[derive(Clone, Debug)]
pub(super) struct StoredColumn {
    /// Equal hashes mean an equal type and equal values.
    pub hash: u128,
    pub memory: u64,
    /// Where its rows are, in order. There is one place, unless it was written as several parts or files.
    pub places: Vec<Place>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Place {
    /// A position in [`Listing::files`].
    pub file: usize,
    pub position: usize,
}

/// The [shape](super::shape_of) of a part's columns.
pub fn shape_of_part(part: &Part) -> &str {
    part.shape.split(' ').next().unwrap_or_default()
}

/// The hashes of the files that hold a part.
pub fn files_of_part(part: &Part) -> Vec<&str> {
    let Some(files) = part.shape.split(' ').nth(1) else {
        return vec![&part.hash];
    };
    let hashes = items(files).filter_map(|file| file.split(':').next());
    hashes.collect()
}

/// The hash of a column that has none of its own: it stands for that place in that file.
pub(super) fn hash_of_place(file_hash: &str, position: usize) -> u128 {
    XxHash3_128::oneshot(format!("{file_hash} {position}").as_bytes())
}

impl Listing {
    /// Reads a part's listing.
    pub fn of(part: &Part) -> Result<Self> {
        let listing = match part.shape.split_once(' ') {
            Some((shape, lists)) => Self::parse(shape, lists),
            None => Some(Self::of_single_file(part)),
        };
        let listing = listing.filter(|listing| listing.columns.len() == part.ranges.len());
        listing.ok_or_else(|| {
            Error::new("a part is not as the runner gave it")
                .hint("this is a bug in the stage: it must pass parts back unchanged")
        })
    }

    /// The file that is exactly this part, with these names and no other columns, if there is one.
    pub fn whole_file(&self) -> Option<&ColumnFile> {
        let file = self.files.first()?;
        let mut columns = self.columns.iter().enumerate();
        let is_in_order =
            columns.all(|(position, column)| column.places == [Place { file: 0, position }]);
        (is_in_order && file.shape == self.shape).then_some(file)
    }

    /// The hash of each column's type and values.
    pub fn column_hashes(&self) -> impl Iterator<Item = u128> {
        self.columns.iter().map(|column| column.hash)
    }

    /// The entry for a manifest. Its hash tells the content, whichever files hold it.
    pub(super) fn to_part(&self, rows: u64, ranges: Vec<Range>) -> Part {
        let mut content = format!("{} {rows} ", self.shape).into_bytes();
        content.extend(self.column_hashes().flat_map(u128::to_le_bytes));
        Part {
            hash: format!("{:032x}", XxHash3_128::oneshot(&content)),
            shape: self.to_text(),
            rows,
            bytes: self.files.iter().map(|file| file.bytes).sum(),
            memory: self.columns.iter().map(|column| column.memory).sum(),
            ranges,
        }
    }

    fn of_single_file(part: &Part) -> Self {
        let file = ColumnFile {
            hash: part.hash.clone(),
            shape: part.shape.clone(),
            bytes: part.bytes,
        };
        let count = part.ranges.len();
        let column_at = |position| StoredColumn {
            hash: hash_of_place(&part.hash, position),
            // Only the size of all columns together was recorded.
            memory: part.memory / count as u64,
            places: vec![Place { file: 0, position }],
        };
        Self {
            shape: part.shape.clone(),
            files: IndexSet::from([file]),
            columns: (0..count).map(column_at).collect(),
        }
    }

    fn to_text(&self) -> String {
        // Writing to a `String` cannot fail.
        let mut text = format!("{} ", self.shape);
        for file in &self.files {
            let _ = write!(text, "{}:{}:{},", file.hash, file.shape, file.bytes);
        }
        text.push(' ');
        for column in &self.columns {
            let _ = write!(text, "{:032x}:{}", column.hash, column.memory);
            for place in &column.places {
                let _ = write!(text, ":{}.{}", place.file, place.position);
            }
            text.push(',');
        }
        text
    }

    fn parse(shape: &str, lists: &str) -> Option<Self> {
        let (files, columns) = lists.split_once(' ')?;
        let mut listing = Self {
            shape: shape.to_owned(),
            ..Self::default()
        };
        for file in items(files) {
            let mut fields = file.split(':');
            listing.files.insert(ColumnFile {
                hash: fields.next()?.to_owned(),
                shape: fields.next()?.to_owned(),
                bytes: fields.next()?.parse().ok()?,
            });
        }

        for column in items(columns) {
            let mut fields = column.split(':');
            let hash = u128::from_str_radix(fields.next()?, 16).ok()?;
            let memory = fields.next()?.parse().ok()?;
            let mut places = Vec::new();
            for place in fields {
                let (file, position) = place.split_once('.')?;
                let file = file.parse().ok().filter(|&n| n < listing.files.len())?;
                let position = position.parse().ok()?;
                places.push(Place { file, position });
            }
            listing.columns.push(StoredColumn {
                hash,
                memory,
                places,
            });
        }
        Some(listing)
    }
}

fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split_terminator(',')
}
