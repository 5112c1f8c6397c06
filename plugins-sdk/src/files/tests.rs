use std::io::Cursor;
use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::{
    ArrayRef, BooleanArray, Float64Array, Int16Array, Int64Array, ListArray, RecordBatch,
    StringArray,
};
use arrow_ipc::reader::FileReader;
use arrow_select::concat::concat_batches;
use arrow_select::nullif::nullif;

use super::*;
use crate::Layout;

/// Columns of runs, of few values and of noise, with values left beneath their nulls.
fn sample(rows: u64) -> RecordBatch {
    let noise = |salt: u64| {
        (0..rows).map(move |row| XxHash3_128::oneshot(&(row ^ salt << 40).to_le_bytes()) as u64)
    };
    let hide = |array: ArrayRef, salt| {
        nullif(&array, &noise(salt).map(|n| Some(n % 7 == 0)).collect()).unwrap()
    };
    let columns: [(&str, ArrayRef); 5] = [
        (
            "runs",
            Arc::new(Int16Array::from_iter_values(
                (0..rows).map(|row| (row / 999) as i16),
            )),
        ),
        (
            "few",
            hide(
                Arc::new(Float64Array::from_iter_values(
                    noise(1).map(|n| (n % 300) as f64 / 10.0),
                )),
                2,
            ),
        ),
        (
            "noise",
            Arc::new(Int64Array::from_iter_values(noise(3).map(|n| n as i64))),
        ),
        (
            "flag",
            hide(
                Arc::new(noise(4).map(|n| Some(n % 2 == 0)).collect::<BooleanArray>()),
                5,
            ),
        ),
        (
            "text",
            hide(
                Arc::new(StringArray::from_iter_values(
                    noise(6).map(|n| "é".repeat(n as usize % 9)),
                )),
                7,
            ),
        ),
    ];
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, column)| (name, column, true)))
        .unwrap()
}

fn write(batch: &RecordBatch, step: usize) -> (Vec<u8>, crate::Part) {
    let mut writer = PartWriter::new(Vec::new(), batch.schema()).unwrap();
    for start in (0..batch.num_rows()).step_by(step) {
        assert!(
            writer
                .write(&batch.slice(start, step.min(batch.num_rows() - start)))
                .unwrap()
                .is_none()
        );
    }
    writer.finish().unwrap()
}

fn read(file: &[u8], batch: &RecordBatch, columns: &[usize]) -> crate::Result<RecordBatch> {
    let reader = PartReader::new(Cursor::new(file), &Layout::new(batch.schema_ref()), columns)?;
    let batches = reader.collect::<crate::Result<Vec<_>>>()?;
    Ok(concat_batches(
        &Arc::new(batch.schema().project(columns)?),
        &batches,
    )?)
}

#[test]
fn arrow_and_our_reader_both_give_back_the_rows() {
    for rows in [1, 2, 3, 17, 64, 5000, 70_001] {
        let batch = sample(rows);
        let (file, part) = write(&batch, 100_000);
        assert_eq!((part.rows, part.bytes), (rows, file.len() as u64));
        let theirs: Vec<_> = FileReader::try_new(Cursor::new(&file), None)
            .unwrap()
            .map(Result::unwrap)
            .collect();
        assert_eq!(concat_batches(&batch.schema(), &theirs).unwrap(), batch);
        assert_eq!(
            read(&file, &batch, &[4, 1, 3, 0, 2]).unwrap(),
            batch.project(&[4, 1, 3, 0, 2]).unwrap()
        );
    }
}

#[test]
fn equal_rows_give_equal_bytes() {
    let batch = sample(40_000);
    let (file, part) = write(&batch, 40_000);
    assert_eq!(write(&batch, 777).1.hash, part.hash);
    let cleaned = read(&file, &batch, &[0, 1, 2, 3, 4]).unwrap();
    assert_eq!(write(&cleaned, 12_345).1.hash, part.hash);
}

#[test]
fn long_texts_end_batches_at_the_same_rows_however_they_arrive() {
    let texts = StringArray::from_iter_values((0..700).map(|row| "x".repeat(row * 37 % 20_000)));
    let longest = texts.iter().flatten().map(str::len).max().unwrap();
    let batch =
        RecordBatch::try_from_iter_with_nullable([("text", Arc::new(texts) as ArrayRef, true)])
            .unwrap();
    let (file, part) = write(&batch, 700);
    assert_eq!(write(&batch, 13).1.hash, part.hash);

    let open =
        || PartReader::new(Cursor::new(&file), &Layout::new(batch.schema_ref()), &[0]).unwrap();
    let sizes: Vec<usize> = open()
        .map(|stored| canonical::size(stored.unwrap().column(0)))
        .collect();
    assert!(
        sizes.len() > 2 && sizes.iter().all(|&size| size < 3 << 20),
        "{sizes:?}"
    );
    assert_eq!(open().widest_row().unwrap(), size_of::<i32>() + longest);
}

#[test]
fn repetitive_columns_shrink() {
    let batch = sample(40_000).project(&[0, 1]).unwrap();
    let (_, part) = write(&batch, 40_000);
    assert!(part.bytes < part.memory / 2, "{part:?}");
}

#[test]
fn nested_columns_are_kept() {
    let lists = ListArray::from_iter_primitive::<Int32Type, _, _>([
        Some(vec![Some(1), None]),
        None,
        Some(vec![]),
    ]);
    let batch = RecordBatch::try_from_iter([("lists", Arc::new(lists) as ArrayRef)]).unwrap();
    assert_eq!(read(&write(&batch, 2).0, &batch, &[0]).unwrap(), batch);
}

#[test]
fn a_file_cut_short_is_an_error() {
    let batch = sample(300);
    let (file, _) = write(&batch, 300);
    for length in (0..file.len()).step_by(97) {
        assert!(read(&file[..length], &batch, &[0, 4]).is_err());
    }
}
