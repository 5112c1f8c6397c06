//! Columns that files store by a dictionary.

use std::collections::HashMap;
use std::io::Cursor;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Date32Array, Float64Array, Int64Array, RecordBatch};
use arrow_select::concat::concat_batches;
use arrow_select::take::take;

use super::{batch_of, read_with_arrow, sample, write};
use crate::files::{ColumnsReader, Listing, OpenFile, PartWriter};
use crate::table::{BATCH_ROWS, Part};

/// The files in order, with their hashes.
type Files = Vec<(String, Vec<u8>)>;

fn write_compact(batch: &RecordBatch) -> (Files, Part) {
    let mut writer = PartWriter::compact(Box::new(|| Ok(Vec::new())), batch.schema()).unwrap();
    assert!(writer.write(batch).unwrap().is_none());
    let (files, part) = writer.finish_files().unwrap();
    let files = files.into_iter().map(|(bytes, file)| (file.hash, bytes));
    (files.collect(), part)
}

fn read_back(files: &Files, part: &Part, written: &RecordBatch) -> RecordBatch {
    let files: HashMap<String, Vec<u8>> = files.iter().cloned().collect();
    let open: OpenFile<_> = Arc::new(move |hash| Ok(Cursor::new(files[hash].clone())));
    let columns: Vec<usize> = (0..written.num_columns()).collect();
    let reader = ColumnsReader::new(part, &columns, written.schema(), &open).unwrap();
    let batches: Vec<RecordBatch> = reader.map(Result::unwrap).collect();
    concat_batches(&written.schema(), &batches).unwrap()
}

/// What Arrow's own reader makes of the files.
fn read_back_with_arrow(files: &Files, written: &RecordBatch) -> RecordBatch {
    let plain = |column: &ArrayRef| match column.as_any_dictionary_opt() {
        Some(coded) => take(coded.values(), coded.keys(), None).unwrap(),
        None => column.clone(),
    };
    let mut batches = Vec::new();
    for stored in files
        .iter()
        .flat_map(|(_, file)| read_with_arrow(file, None))
    {
        let columns = stored.columns().iter().map(plain).collect();
        batches.push(RecordBatch::try_new(written.schema(), columns).unwrap());
    }
    concat_batches(&written.schema(), &batches).unwrap()
}

/// Checks that the rows come back, and that keys cannot tell the part from a plain one.
fn round_trip(batch: &RecordBatch) -> (Files, Part) {
    let (files, part) = write_compact(batch);
    assert_eq!(read_back(&files, &part, batch), *batch);
    assert_eq!(read_back_with_arrow(&files, batch), *batch);

    let (_, plain) = write(batch, BATCH_ROWS);
    assert_eq!((&part.hash, part.memory), (&plain.hash, plain.memory));
    assert_eq!(part.ranges, plain.ranges);
    (files, part)
}

#[test]
fn few_values_take_two_bytes_each() {
    let batch = sample(70_001);
    let (_, part) = round_trip(&batch);
    assert!(Listing::of(&part).unwrap().whole_file().is_none());

    let (_, part) = round_trip(&batch.project(&[1]).unwrap());
    assert!(part.bytes < 70_001 * 9 / 4, "{}", part.bytes);
}

#[test]
fn every_bit_of_a_value_is_kept() {
    let odd = [
        0.0,
        -0.0,
        f64::NAN,
        -f64::NAN,
        f64::INFINITY,
        f64::MIN_POSITIVE,
    ];
    let rows = 0..10_000_usize;
    let floats = Float64Array::from_iter_values(rows.clone().map(|row| odd[row % odd.len()]));
    let days = rows
        .clone()
        .map(|row| [Some(-1), None, Some(i32::MIN)][row % 3]);
    round_trip(&batch_of([
        ("floats", Arc::new(floats)),
        ("days", Arc::new(Date32Array::from_iter(days))),
        ("nulls", Arc::new(Int64Array::new_null(rows.len()))),
    ]));
}

#[test]
fn a_column_that_outgrows_its_dictionary_goes_on_in_another_file() {
    let rows = 0..4 * BATCH_ROWS as i64;
    let varied_from = |batch: i64| -> ArrayRef {
        let start = batch * BATCH_ROWS as i64;
        let value = |row: i64| if row < start { row % 9 } else { row * 7919 };
        Arc::new(Int64Array::from_iter_values(rows.clone().map(value)))
    };
    let batch = batch_of([
        ("a", varied_from(1)),
        ("b", varied_from(3)),
        ("c", varied_from(9)),
    ]);
    let (files, _) = round_trip(&batch);
    assert_eq!(files.len(), 3);
}

#[test]
fn a_small_part_is_a_whole_file() {
    let (_, part) = round_trip(&sample(500));
    assert!(Listing::of(&part).unwrap().whole_file().is_some());
}
