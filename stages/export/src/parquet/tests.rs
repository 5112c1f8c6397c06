//! Our encoder against the `parquet` crate.

use arrow_array::Int8Array;
use arrow_cast::cast;
use arrow_select::concat::concat_batches;
use arrow_select::nullif::nullif;
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::Encoding;
use parquet::file::metadata::ColumnChunkMetaData;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::prelude::*;

use super::hybrid::MAX_ENTRIES;
use crate::format::Compression;

/// Every type that we encode.
const TYPES: [DataType; 9] = [
    DataType::Int8,
    DataType::Int16,
    DataType::Int32,
    DataType::Int64,
    DataType::Float32,
    DataType::Float64,
    DataType::Utf8,
    DataType::Date32,
    DataType::Timestamp(TimeUnit::Microsecond, None),
];

/// The cells of one batch: runs of few or of many values, with nulls in none, some or all.
fn cells() -> impl Strategy<Value = Vec<Option<i64>>> {
    let spread = prop_oneof![Just(1_i64), Just(100), Just(30_000)];
    let null_tenths = prop_oneof![3 => Just(0), 3 => Just(2), 1 => Just(10)];
    let longest_run = prop_oneof![Just(1_usize), Just(200)];
    (spread, null_tenths, longest_run).prop_flat_map(|(spread, null_tenths, longest_run)| {
        let run =
            (-spread..=spread, 0..10, 1..=longest_run).prop_map(move |(value, draw, rows)| {
                let cell = (draw >= null_tenths).then_some(value);
                vec![cell; rows]
            });
        prop::collection::vec(run, 1..8 + 300 / longest_run).prop_map(|runs| runs.concat())
    })
}

/// A batch of one column, whose array starts at an offset. What does not fit the type is null.
fn batch_of(cells: &[Option<i64>], data_type: &DataType) -> RecordBatch {
    let padded: Int64Array = [Some(0); 3].iter().chain(cells).collect();
    let array = cast(&padded, data_type).unwrap().slice(3, cells.len());
    RecordBatch::try_from_iter_with_nullable([("cell", array, true)]).unwrap()
}

fn write_with_ours(batches: &[RecordBatch], compression: Compression) -> Vec<u8> {
    let mut file = Vec::new();
    let stream = batches.iter().cloned().map(Ok);
    super::write(&mut file, batches[0].schema(), stream, compression).unwrap();
    file
}

fn write_with_crate(batches: &[RecordBatch]) -> Vec<u8> {
    let mut writer = ArrowWriter::try_new(Vec::new(), batches[0].schema(), None).unwrap();
    for batch in batches {
        writer.write(batch).unwrap();
    }
    writer.into_inner().unwrap()
}

/// The rows of a file of one column and one row group, and what its footer says of them.
fn read_with_crate(file: Vec<u8>) -> (RecordBatch, ColumnChunkMetaData) {
    let builder = ParquetRecordBatchReaderBuilder::try_new(Bytes::from(file)).unwrap();
    let schema = builder.schema().clone();
    let chunk = builder.metadata().row_group(0).column(0).clone();
    let reader = builder.build().unwrap();
    let batches: Vec<RecordBatch> = reader.map(|batch| batch.unwrap()).collect();
    (concat_batches(&schema, &batches).unwrap(), chunk)
}

/// Checks that our file has the rows and the statistics that the crate's has.
fn compare_with_crate(batches: &[RecordBatch], compression: Compression) -> ColumnChunkMetaData {
    let (our_rows, our_chunk) = read_with_crate(write_with_ours(batches, compression));
    let (their_rows, their_chunk) = read_with_crate(write_with_crate(batches));
    assert_eq!(our_rows, their_rows);
    assert_eq!(our_chunk.num_values(), their_chunk.num_values());

    let ours = our_chunk.statistics().unwrap();
    let theirs = their_chunk.statistics().unwrap();
    assert_eq!(ours.null_count_opt(), theirs.null_count_opt());
    assert_eq!(ours.min_bytes_opt(), theirs.min_bytes_opt());
    assert_eq!(ours.max_bytes_opt(), theirs.max_bytes_opt());
    our_chunk
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn rows_and_statistics_are_those_that_the_crate_writes(
        cells_by_batch in prop::collection::vec(cells(), 1..4),
        data_type in prop::sample::select(TYPES.to_vec()),
        compression in prop::sample::select(vec![Compression::Zstd, Compression::None]),
    ) {
        let mut batches = Vec::new();
        for cells in &cells_by_batch {
            batches.push(batch_of(cells, &data_type));
        }
        compare_with_crate(&batches, compression);
    }
}

#[test]
fn a_full_dictionary_is_followed_by_plain_pages() {
    // The first batch repeats itself, so that a dictionary is started. The second fills it.
    let full = MAX_ENTRIES as i64;
    let batches = [vec![0; 10], (0..full).collect(), vec![full, 0, -1]].map(|values| {
        let cells: Vec<Option<i64>> = values.into_iter().map(Some).collect();
        batch_of(&cells, &DataType::Int32)
    });
    let chunk = compare_with_crate(&batches, Compression::None);
    let mut encodings = chunk.encodings();
    assert!(encodings.any(|encoding| encoding == Encoding::RLE_DICTIONARY));
}

#[test]
fn values_beneath_nulls_do_not_count() {
    let values = Int8Array::from(vec![1, 100, 1, -100]);
    let is_null = BooleanArray::from(vec![false, true, false, true]);
    let array = nullif(&values, &is_null).unwrap();
    let batch = RecordBatch::try_from_iter([("cell", array)]).unwrap();
    compare_with_crate(&[batch], Compression::Zstd);
}
