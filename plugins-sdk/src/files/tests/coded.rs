//! Columns that files store by a dictionary.

use std::collections::HashMap;
use std::io::Cursor;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, Date32Array, Float64Array, Int64Array, RecordBatch, StringArray};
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

/// A column that repeats these texts, in an order that LZ4 cannot follow.
fn shuffled(texts: &[Option<String>], rows: usize) -> ArrayRef {
    let text = |row: usize| &texts[(row * row / 7 + row / 11) % texts.len()];
    Arc::new(StringArray::from_iter((0..rows).map(text)))
}

#[test]
fn texts_of_every_length_are_coded_and_keep_their_range() {
    for longest in [0, 1, 7, 8, 9, 32, 33, 201] {
        let mut texts = vec![None];
        for length in 0..=longest {
            texts.push(Some("\0".repeat(length)));
            texts.push(Some("é".repeat(length / 2)));
            texts.push(Some(format!("{length:a>length$}")));
        }
        let batch = batch_of([
            ("all", shuffled(&texts, 70_001)),
            // An empty text lies beneath each null, and must not become a bound.
            ("filled", shuffled(&[None, Some("oak".into())], 70_001)),
            ("nulls", shuffled(&[None], 70_001)),
        ]);
        let (files, _) = round_trip(&batch);
        let stored = read_with_arrow(&files[0].1, None).remove(0);
        let is_coded = |column: &ArrayRef| column.as_any_dictionary_opt().is_some();
        assert!(stored.columns().iter().all(is_coded), "{longest}");
    }
}

#[test]
fn texts_outgrow_their_dictionary_by_their_number_or_their_size() {
    for (count, width) in [(20_000, 5), (6_000, 60)] {
        let text = |row: usize| match row.checked_sub(2 * BATCH_ROWS) {
            Some(later) => format!("{:0width$}", later % count),
            None => (row % 9).to_string(),
        };
        let texts = StringArray::from_iter_values((0..3 * BATCH_ROWS).map(text));
        let (files, _) = round_trip(&batch_of([("a", Arc::new(texts))]));
        assert_eq!(files.len(), 2);
    }
}

#[test]
fn a_small_part_is_a_whole_file() {
    let (_, part) = round_trip(&sample(500));
    assert!(Listing::of(&part).unwrap().whole_file().is_some());
}
