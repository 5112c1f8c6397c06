//! Cutting a table into pieces that share no group.
//!
//! Data mostly arrives by month or by day, so parts are narrow in some of the keys. Those keys make a
//! grid, and a piece is a window on it, read straight from the few parts that reach into it. Where
//! that does not bring the size down, rows are dealt into buckets by hash.
//!
//! The pieces decide the order of the result, so nothing here may depend on memory or threads.

use std::collections::{BTreeMap, BTreeSet};

use taxiway_keys::partition::{Scatter, buckets_for, memory_of};
use taxiway_keys::{Key, KeyColumn, Kind};
use taxiway_sdk::prelude::*;
use taxiway_sdk::quote_name;

use crate::Work;
use crate::query::Query;

/// The most rows that a task is given, unless they are one group.
pub const PIECE_ROWS: u64 = 1 << 20;
const PIECE_BYTES: u64 = 96 << 20;
/// Neighbouring cells are one piece until it has this many rows.
const LEAST_ROWS: u64 = 1 << 17;
/// A grid is given up if a part reaches into more cells, or if it means reading the table more times, than these.
const MOST_CELLS: usize = 256;
const MOST_READS: u64 = 6;

pub struct Piece {
    pub table: Table,
    pub window: Window,
}

/// One key of the grid. A value's cell is the value without its low bits.
#[derive(Clone, Deserialize, Serialize)]
pub struct Axis {
    key: KeyColumn,
    low_bits: u32,
}

/// The least and the greatest value that each of some keys may have. A null counts as `i64::MIN`.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Window(Vec<(KeyColumn, i64, i64)>);

fn words(key: &KeyColumn, batch: &RecordBatch) -> Result<Int64Array> {
    match key.read(batch)? {
        Key::Words(words) if words.null_count() == 0 => Ok(words),
        Key::Words(words) => Ok(words.iter().map(|word| word.unwrap_or(i64::MIN)).collect()),
        Key::Bytes(_) => Err(Error::new(format!(
            "column `{}` has no ranges to cut by",
            key.name
        ))),
    }
}

impl Window {
    /// Which rows are inside, or `None` if it has no limits.
    pub fn select(&self, batch: &RecordBatch) -> Result<Option<Vec<bool>>> {
        let mut inside = None;
        for (key, least, greatest) in &self.0 {
            let rows = inside
                .get_or_insert_with(|| vec![true; batch.num_rows()])
                .iter_mut();
            rows.zip(words(key, batch)?.values())
                .for_each(|(inside, word)| *inside &= (least <= word) & (word <= greatest));
        }
        Ok(inside)
    }

    /// The same as a condition.
    pub fn sql(&self) -> Option<String> {
        let limits = self.0.iter().map(|(key, least, greatest)| {
            let word = format!("arrow_cast({}, 'Int64')", quote_name(&key.name));
            match *least {
                i64::MIN => format!("({word} IS NULL OR {word} < {})", i128::from(*greatest) + 1),
                _ => format!("{word} BETWEEN {least} AND {greatest}"),
            }
        });
        limits.reduce(|all, next| format!("{all} AND {next}"))
    }
}

pub fn pieces(job: &Job, table: &Table, query: &Query) -> Result<Vec<Piece>> {
    let keys = query
        .by
        .iter()
        .map(|name| KeyColumn::new(&table.schema, name))
        .collect::<Result<Vec<_>>>()?;
    let columns = query.columns(&table.schema);
    let row_bytes = memory_of(table, &columns) / table.rows().max(1);
    let limit = PIECE_ROWS.min(PIECE_BYTES / row_bytes.max(1));
    let whole = || Piece {
        table: table.clone(),
        window: Window::default(),
    };
    if keys.is_empty() || table.rows() <= limit {
        return Ok(vec![whole()]);
    }

    let mut pieces = Vec::new();
    for (piece, rows) in grid(job, table, &keys)?.unwrap_or_else(|| vec![(whole(), table.rows())]) {
        if rows <= limit {
            pieces.push(piece);
        } else {
            let buckets = Buckets {
                job,
                keys: &keys,
                columns: &columns,
                limit,
            }
            .of(&piece.table, 0)?;
            pieces.extend(buckets.into_iter().map(|table| Piece {
                table,
                window: piece.window.clone(),
            }));
        }
    }
    Ok(pieces)
}

struct Buckets<'a> {
    job: &'a Job,
    keys: &'a [KeyColumn],
    columns: &'a [String],
    limit: u64,
}

impl Buckets<'_> {
    fn of(&self, table: &Table, round: u64) -> Result<Vec<Table>> {
        let buckets = buckets_for(table.rows(), self.limit * 7 / 8);
        let scatter = Scatter {
            keys: self.keys.to_vec(),
            columns: self.columns.to_vec(),
            buckets,
            round,
        };
        let mut tables = Vec::new();
        for bucket in scatter
            .run(
                self.job,
                std::slice::from_ref(table),
                &Work::Scatter(scatter.clone()),
            )?
            .concat()
        {
            match bucket.rows() {
                0 => {}
                // A bucket that hardly shrank is mostly one group, which no hash can cut.
                rows if rows <= self.limit || rows > table.rows() * 3 / 4 => tables.push(bucket),
                _ => tables.extend(self.of(&bucket, round + 1)?),
            }
        }
        Ok(tables)
    }
}

/// The keys in which a typical part covers little of the table's range, with cells about as wide as a part.
fn axes(table: &Table, keys: &[KeyColumn]) -> Vec<Axis> {
    let axis = |key: &KeyColumn| {
        let (min, max) = key
            .word_bounds(table)
            .filter(|_| matches!(key.kind, Kind::Whole | Kind::Time))?;
        let bounds = table.each_part().filter_map(|part| key.word_bounds(&part));
        let mut spans: Vec<u64> = bounds.map(|(min, max)| max.abs_diff(min)).collect();
        spans.sort_unstable();
        let typical = spans[spans.len() / 2];
        (typical < max.abs_diff(min).div_ceil(2)).then(|| Axis {
            key: key.clone(),
            low_bits: typical.max(1).ilog2(),
        })
    };
    keys.iter().filter_map(axis).collect()
}

/// The cells that a part has rows in, and how many. `None` if the cells are too many.
type Cells = Option<Vec<(Vec<i64>, u64)>>;

/// The grid's pieces, each with its number of rows, unless no grid helps.
fn grid(job: &Job, table: &Table, keys: &[KeyColumn]) -> Result<Option<Vec<(Piece, u64)>>> {
    let axes = axes(table, keys);
    if axes.is_empty() {
        return Ok(None);
    }
    // Ranges are not enough: a part that runs from December into January seems to hold every month.
    let template = Task::new().state(&Work::Survey(axes.clone()))?.auxiliary();
    let mut cells: BTreeMap<Vec<i64>, (BTreeSet<usize>, u64)> = BTreeMap::new();
    for (part, done) in job
        .run_tasks(
            table
                .each_part()
                .map(|part| template.clone().input(IN, part)),
        )?
        .iter()
        .enumerate()
    {
        let Some(found) = done.result::<Cells>()? else {
            return Ok(None);
        };
        for (cell, rows) in found {
            let (parts, total) = cells.entry(cell).or_default();
            parts.insert(part);
            *total += rows;
        }
    }

    let mut pieces = Vec::new();
    let mut cells = cells.into_iter().peekable();
    while let Some((first, (mut parts, mut rows))) = cells.next() {
        let mut last = first.clone();
        let in_line = |cell: &[i64]| cell[..axes.len() - 1] == first[..axes.len() - 1];
        while let Some((cell, (more, count))) =
            cells.next_if(|(cell, _)| rows < LEAST_ROWS && in_line(cell))
        {
            (last, rows) = (cell, rows + count);
            parts.extend(more);
        }
        let limits = axes.iter().zip(first.iter().zip(last)).map(
            |(Axis { key, low_bits }, (first, last))| {
                (
                    key.clone(),
                    first << low_bits,
                    (last << low_bits) | ((1 << low_bits) - 1),
                )
            },
        );
        let table = table.with_parts(parts.into_iter().map(|part| &table.parts[part]));
        pieces.push((
            Piece {
                table,
                window: Window(limits.collect()),
            },
            rows,
        ));
    }
    let read: u64 = pieces.iter().map(|(piece, _)| piece.table.rows()).sum();
    Ok((read <= MOST_READS * table.rows()).then_some(pieces))
}

/// Finds the [`Cells`] of one part.
pub fn survey(job: &Job, axes: &[Axis]) -> Result<()> {
    let names: Vec<&str> = axes.iter().map(|axis| axis.key.name.as_str()).collect();
    let mut cells: BTreeMap<Vec<i64>, u64> = BTreeMap::new();
    for batch in job.read_columns(job.input(IN)?, &names)? {
        let batch = batch?;
        let cell_numbers = |axis: &Axis| {
            Ok(words(&axis.key, &batch)?
                .values()
                .iter()
                .map(|word| word >> axis.low_bits)
                .collect())
        };
        let columns = axes
            .iter()
            .map(cell_numbers)
            .collect::<Result<Vec<Vec<i64>>>>()?;
        let (mut start, mut cell) = (0, Vec::new());
        while start < batch.num_rows() {
            let end = (start + 1..batch.num_rows())
                .find(|&row| columns.iter().any(|cells| cells[row] != cells[start]));
            let end = end.unwrap_or(batch.num_rows());
            cell.clear();
            cell.extend(columns.iter().map(|cells| cells[start]));
            match cells.get_mut(&cell) {
                Some(rows) => *rows += (end - start) as u64,
                None => drop(cells.insert(cell.clone(), (end - start) as u64)),
            }
            start = end;
        }
        if cells.len() > MOST_CELLS {
            return job.set_result(&Cells::None);
        }
    }
    job.set_result(&Cells::Some(cells.into_iter().collect()))
}
