mod coded;
mod columns;

use std::io::Cursor;
use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::{
    Array, ArrayRef, BooleanArray, Decimal128Array, Float64Array, Int16Array, Int64Array,
    ListArray, RecordBatch, StringArray,
};
use arrow_ipc::reader::FileReader;
use arrow_select::concat::concat_batches;
use arrow_select::nullif::nullif;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use twox_hash::XxHash3_128;

use super::canonical;
use super::reader::PartReader;
use super::writer::PartWriter;
use crate::error::Result;
use crate::layout::Layout;
use crate::table::Part;

const ALL_COLUMNS: [usize; 6] = [0, 1, 2, 3, 4, 5];

/// Columns of runs, of few values and of noise, with values left beneath their nulls.
fn sample(rows: u64) -> RecordBatch {
    sample_with(rows, 0, 1)
}

/// Like [`sample`], with other noise for each seed and nulls in `sevenths` of seven rows.
fn sample_with(rows: u64, seed: u64, sevenths: u64) -> RecordBatch {
    let noise = |salt: u64| {
        (0..rows).map(move |row| {
            let input = (row ^ salt << 40).to_le_bytes();
            XxHash3_128::oneshot_with_seed(seed, &input) as u64
        })
    };
    let with_nulls = |array: &dyn Array, salt| {
        let is_null: BooleanArray = noise(salt).map(|n| Some(n % 7 < sevenths)).collect();
        nullif(array, &is_null).unwrap()
    };

    let runs = Int16Array::from_iter_values((0..rows).map(|row| (row / 999) as i16));
    let few = Float64Array::from_iter_values(noise(1).map(|n| (n % 300) as f64 / 10.0));
    let random = Int64Array::from_iter_values(noise(3).map(|n| n as i64));
    let flags: BooleanArray = noise(4).map(|n| Some(n % 2 == 0)).collect();
    let texts = StringArray::from_iter_values(noise(6).map(|n| "é".repeat(n as usize % 9)));
    let decimals = Decimal128Array::from_iter_values(noise(8).map(|n| i128::from(n % 50) - 25));
    batch_of([
        ("runs", Arc::new(runs)),
        ("few", with_nulls(&few, 2)),
        ("noise", Arc::new(random)),
        ("flag", with_nulls(&flags, 5)),
        ("text", with_nulls(&texts, 7)),
        ("decimal", with_nulls(&decimals, 9)),
    ])
}

fn batch_of<const N: usize>(columns: [(&str, ArrayRef); N]) -> RecordBatch {
    let nullable = columns.map(|(name, column)| (name, column, true));
    RecordBatch::try_from_iter_with_nullable(nullable).unwrap()
}

/// Writes a part, `step` rows at a time.
fn write(batch: &RecordBatch, step: usize) -> (Vec<u8>, Part) {
    let mut writer = PartWriter::new(Vec::new(), batch.schema()).unwrap();
    for start in (0..batch.num_rows()).step_by(step) {
        let rows = step.min(batch.num_rows() - start);
        let left_over = writer.write(&batch.slice(start, rows)).unwrap();
        assert!(left_over.is_none());
    }
    writer.finish().unwrap()
}

fn open<'a>(
    file: &'a [u8],
    written: &RecordBatch,
    columns: &[usize],
) -> Result<PartReader<Cursor<&'a [u8]>>> {
    let layout = Layout::new(written.schema_ref());
    PartReader::new(Cursor::new(file), &layout, columns)
}

fn read(file: &[u8], written: &RecordBatch, columns: &[usize]) -> Result<RecordBatch> {
    let batches: Vec<RecordBatch> = open(file, written, columns)?.collect::<Result<_>>()?;
    let schema = Arc::new(written.schema().project(columns)?);
    Ok(concat_batches(&schema, &batches)?)
}

fn read_with_arrow(file: &[u8], columns: Option<Vec<usize>>) -> Vec<RecordBatch> {
    let reader = FileReader::try_new(Cursor::new(file), columns).unwrap();
    reader.map(|batch| batch.unwrap()).collect()
}

#[test]
fn arrow_and_our_reader_both_give_back_the_rows() {
    for rows in [1, 2, 3, 17, 64, 5000, 70_001] {
        let batch = sample(rows);
        let (file, part) = write(&batch, 100_000);
        assert_eq!((part.rows, part.bytes), (rows, file.len() as u64));

        let theirs = read_with_arrow(&file, None);
        assert_eq!(concat_batches(&batch.schema(), &theirs).unwrap(), batch);

        let shuffled = [4, 1, 3, 5, 0, 2];
        let ours = read(&file, &batch, &shuffled).unwrap();
        assert_eq!(ours, batch.project(&shuffled).unwrap());
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn any_columns_of_any_slice_read_as_arrow_reads_them(
        seed: u64,
        null_sevenths in 0..=7_u64,
        skipped in 0..20_usize,
        rows in prop_oneof![1..70_usize, 1..3000_usize],
        step in 1..3000_usize,
        columns in prop::sample::subsequence(&ALL_COLUMNS, 1..=6).prop_shuffle(),
    ) {
        let whole = sample_with((skipped + rows) as u64, seed, null_sevenths);
        let batch = whole.slice(skipped, rows);
        let (file, part) = write(&batch, step);

        let ours = read(&file, &batch, &columns).unwrap();
        prop_assert_eq!(&ours, &batch.project(&columns).unwrap());
        prop_assert_eq!(vec![ours], read_with_arrow(&file, Some(columns)));

        // What is read back has no offset, and nothing beneath its nulls.
        let cleaned = read(&file, &batch, &ALL_COLUMNS).unwrap();
        prop_assert_eq!(write(&cleaned, rows).1, part);
    }
}

#[test]
fn equal_rows_give_equal_bytes() {
    let batch = sample(40_000);
    let (file, part) = write(&batch, 40_000);
    assert_eq!(write(&batch, 777).1, part);

    let cleaned = read(&file, &batch, &ALL_COLUMNS).unwrap();
    assert_eq!(write(&cleaned, 12_345).1, part);
}

#[test]
fn long_texts_end_batches_at_the_same_rows_however_they_arrive() {
    let texts = StringArray::from_iter_values((0..700).map(|row| "x".repeat(row * 37 % 20_000)));
    let longest = texts.iter().flatten().map(str::len).max().unwrap();
    let batch = batch_of([("text", Arc::new(texts))]);
    let (file, part) = write(&batch, 700);
    assert_eq!(write(&batch, 13).1, part);

    let mut sizes = Vec::new();
    for stored in open(&file, &batch, &[0]).unwrap() {
        sizes.push(canonical::size(stored.unwrap().column(0)));
    }
    assert!(sizes.len() > 2, "{sizes:?}");
    assert!(sizes.iter().all(|&size| size < 3 << 20), "{sizes:?}");

    let widest_row = open(&file, &batch, &[0]).unwrap().widest_row().unwrap();
    assert_eq!(widest_row, size_of::<i32>() + longest);
}

#[test]
fn repetitive_columns_shrink() {
    let batch = sample(40_000).project(&[0, 1]).unwrap();
    let (_, part) = write(&batch, 40_000);
    assert!(part.bytes < part.memory / 2, "{part:?}");
}

#[test]
fn nested_columns_are_kept() {
    let lists = [Some(vec![Some(1), None]), None, Some(vec![])];
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>(lists);
    let batch = batch_of([("lists", Arc::new(lists))]);
    let (file, _) = write(&batch, 2);
    assert_eq!(read(&file, &batch, &[0]).unwrap(), batch);
}

#[test]
fn a_file_cut_short_is_an_error() {
    let batch = sample(300);
    let (file, _) = write(&batch, 300);
    for length in (0..file.len()).step_by(97) {
        assert!(read(&file[..length], &batch, &[0, 4]).is_err());
    }
}
