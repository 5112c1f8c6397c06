//! Column hashes, and parts whose columns lie in several files.

use std::collections::HashMap;
use std::io::Cursor;
use std::sync::Arc;

use arrow_array::types::Int32Type;
use arrow_array::{
    ArrayRef, BooleanArray, Float64Array, Int32Array, Int64Array, ListArray, RecordBatch,
    StringArray,
};
use arrow_schema::Schema;
use arrow_select::concat::concat_batches;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::{batch_of, sample, sample_with, write};
use crate::combination::Combination;
use crate::files::{ColumnsReader, Listing, OpenFile, PartWriter, combine, files_of_part};
use crate::layout::Layout;
use crate::table::{Part, Range, Table};

#[derive(Clone, Default)]
struct Files(HashMap<String, Vec<u8>>);

impl Files {
    /// Writes a table with a part for each `part_rows` rows.
    fn table(&mut self, batch: &RecordBatch, part_rows: usize) -> Table {
        let mut parts = Vec::new();
        for start in (0..batch.num_rows()).step_by(part_rows) {
            let rows = part_rows.min(batch.num_rows() - start);
            let (file, part) = write(&batch.slice(start, rows), rows);
            self.0.insert(files_of_part(&part)[0].to_owned(), file);
            parts.push(part);
        }
        Table::new(Layout::new(batch.schema_ref()), parts)
    }

    fn batches(&self, table: &Table, columns: &[usize]) -> Vec<RecordBatch> {
        let files = self.clone();
        let open: OpenFile<_> = Arc::new(move |hash| Ok(Cursor::new(files.0[hash].clone())));
        let schema = Arc::new(table.schema.project(columns).unwrap());
        let mut batches = Vec::new();
        for part in &table.parts {
            let reader = ColumnsReader::new(part, columns, schema.clone(), &open).unwrap();
            batches.extend(reader.map(Result::unwrap));
        }
        batches
    }

    fn columns(&self, table: &Table) -> Vec<ArrayRef> {
        let batches = self.batches(table, &table.schema.positions(None).unwrap());
        let whole = concat_batches(&table.schema.schema(), &batches).unwrap();
        whole.columns().to_vec()
    }
}

fn hashes(batch: &RecordBatch) -> Vec<u128> {
    let (_, part) = write(batch, batch.num_rows());
    Listing::of(&part).unwrap().column_hashes().collect()
}

fn select(table: &Table, names: &[&str]) -> Table {
    combine(&Combination::selection(table, names).unwrap()).unwrap()
}

/// The batch with one more column, whose long texts end the file's batches at odd rows.
fn with_long_texts(batch: &RecordBatch) -> RecordBatch {
    let texts = (0..batch.num_rows()).map(|row| "x".repeat(row * 37 % 301));
    let texts: ArrayRef = Arc::new(StringArray::from_iter_values(texts));
    let schema = batch.schema();
    let names = schema.fields().iter().map(|field| field.name().as_str());
    let columns = names.zip(batch.columns().to_vec()).chain([("long", texts)]);
    RecordBatch::try_from_iter_with_nullable(columns.map(|(name, column)| (name, column, true)))
        .unwrap()
}

#[test]
fn a_column_beside_them_changes_neither_hashes_nor_batches() {
    // Nulls that start in a later batch, and end in an earlier one than the last.
    let late_nulls = (0..70_001).map(|row| (!(40_000..40_100).contains(&row)).then_some(row));
    let late_nulls = batch_of([("late", Arc::new(Int64Array::from_iter(late_nulls)))]);

    for narrow in [sample(70_001), late_nulls] {
        let wide = with_long_texts(&narrow);
        let width = narrow.num_columns();
        assert_eq!(hashes(&wide)[..width], hashes(&narrow));

        let mut files = Files::default();
        let tables = [&narrow, &wide].map(|batch| files.table(batch, usize::MAX));
        let positions: Vec<usize> = (0..width).collect();
        let [of_narrow, of_wide] = tables.each_ref().map(|t| files.batches(t, &positions));
        assert_eq!(of_narrow, of_wide);
        assert!(files.batches(&tables[1], &[width]).len() > of_narrow.len());

        let name = narrow.schema().field(0).name().clone();
        let [first, second] = tables.map(|table| select(&table, &[&name]).parts.remove(0));
        assert_eq!((first.hash, first.memory), (second.hash, second.memory));
    }
}

#[test]
fn columns_that_differ_in_any_way_have_other_hashes() {
    let mut flags = vec![Some(false); 200];
    let mut columns: Vec<ArrayRef> = vec![Arc::new(BooleanArray::from(flags.clone()))];
    for row in [0, 63, 64, 199] {
        for value in [None, Some(true)] {
            flags[row] = value;
            columns.push(Arc::new(BooleanArray::from(flags.clone())));
        }
        flags[row] = Some(false);
    }
    columns.extend([
        Arc::new(BooleanArray::from(vec![false; 199])) as ArrayRef,
        Arc::new(Int64Array::from(vec![0, 0])),
        Arc::new(Int64Array::from(vec![Some(0), None])),
        Arc::new(Int64Array::from(vec![None, Some(0)])),
        Arc::new(Int64Array::from(vec![0, 1])),
        Arc::new(Int64Array::from(vec![1, 0])),
        Arc::new(Int32Array::from(vec![0, 0, 0, 0])),
        Arc::new(Float64Array::from(vec![0.0, 0.0])),
        Arc::new(Float64Array::from(vec![0.0, -0.0])),
        Arc::new(StringArray::from(vec!["ab", ""])),
        Arc::new(StringArray::from(vec!["a", "b"])),
        Arc::new(StringArray::from(vec![Some("ab"), None])),
    ]);

    let hash_of = |column: &ArrayRef| hashes(&batch_of([("same", column.clone())]))[0];
    let mut distinct: Vec<u128> = columns.iter().map(hash_of).collect();
    distinct.sort_unstable();
    distinct.dedup();
    assert_eq!(distinct.len(), columns.len());
}

#[test]
fn a_part_is_known_by_its_content_and_not_by_its_files() {
    let batch = sample(500);
    let mut files = Files::default();
    let table = files.table(&batch, 500);
    let written = files.table(&batch.project(&[4, 1]).unwrap(), 500);
    let selected = select(&table, &["text", "few"]);
    assert_eq!(selected.parts[0].hash, written.parts[0].hash);
    assert_ne!(
        selected.parts[0].hash,
        select(&table, &["few", "text"]).parts[0].hash
    );

    let is_whole = |table: &Table| Listing::of(&table.parts[0]).unwrap().whole_file().is_some();
    assert!(is_whole(&written));
    assert!(!is_whole(&selected));
    assert!(!is_whole(&select(&table, &["runs"])));
}

#[test]
fn nested_columns_and_no_columns_can_be_selected() {
    let lists = [Some(vec![Some(1), None]), None, Some(vec![])];
    let lists: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(lists));
    let numbers: ArrayRef = Arc::new(Int64Array::from(vec![1, 2, 3]));
    let batch = batch_of([("lists", lists.clone()), ("n", numbers.clone())]);
    let mut files = Files::default();
    let table = files.table(&batch, 3);

    let read = files.batches(&table, &[1, 0, 1]);
    assert_eq!(read[0].columns(), [numbers.clone(), lists, numbers.clone()]);
    assert_eq!(hashes(&batch)[1], hashes(&batch_of([("m", numbers)]))[0]);
    assert_eq!(files.batches(&select(&table, &[]), &[])[0].num_rows(), 3);
}

#[test]
fn a_part_of_version_1_is_the_file_that_its_hash_names() {
    let batch = sample(100);
    let mut files = Files::default();
    let mut table = files.table(&batch, 100);
    let part = &table.parts[0];
    table.parts[0] = Part {
        hash: files_of_part(part)[0].to_owned(),
        shape: part.shape[..16].to_owned(),
        ..part.clone()
    };

    assert_eq!(files.columns(&table), batch.columns());
    let selected = select(&table, &["flag", "runs"]);
    let expected = batch.project(&[3, 0]).unwrap();
    assert_eq!(files.columns(&selected), expected.columns());
}

#[test]
fn tables_of_other_rows_or_types_are_refused() {
    let mut files = Files::default();
    let [short, long] = [10, 11].map(|rows| files.table(&sample(rows), 100));
    let schema = short.schema.project(&[0]).unwrap();
    let error = |tables: &[&Table], name: &str| {
        let combination = Combination::new(&schema, tables, vec![(0, name.to_owned())]);
        combine(&combination).unwrap_err().to_string()
    };
    assert!(error(&[&short, &long], "runs").contains("10 rows and another 11"));
    assert!(error(&[&short], "few").contains("`few` is of type float"));
    assert!(error(&[&short], "run").contains("`runs`"));
}

#[test]
fn a_part_ends_at_a_million_rows_wherever_its_batches_end() {
    let rows = (1 << 20) + 5;
    let texts = (0..rows).map(|row| {
        if row == 7 {
            "x".repeat(3 << 20)
        } else {
            String::new()
        }
    });
    let batch = batch_of([("text", Arc::new(StringArray::from_iter_values(texts)))]);
    let mut writer = PartWriter::new(Vec::new(), batch.schema()).unwrap();
    assert_eq!(writer.write(&batch).unwrap().unwrap().num_rows(), 5);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn any_columns_of_tables_cut_in_any_way_stand_side_by_side(
        seed: u64,
        rows in 1..400_u64,
        part_rows in [20..500_usize, 20..500_usize],
        picks in prop::collection::vec((0..2_usize, 0..6_usize), 1..8),
    ) {
        let batches = [sample_with(rows, seed, 2), sample_with(rows, !seed, 1)];
        let mut files = Files::default();
        let tables = [0, 1].map(|side| files.table(&batches[side], part_rows[side]));

        let mut fields = Vec::new();
        let mut sources = Vec::new();
        let mut expected = Vec::new();
        for (index, &(side, position)) in picks.iter().enumerate() {
            let field = tables[side].schema.field(position);
            fields.push(field.clone().with_name(format!("c{index}")));
            sources.push((side, field.name().clone()));
            expected.push(batches[side].column(position).clone());
        }
        let combination = Combination::new(&Schema::new(fields), &tables.each_ref(), sources);
        let combined = combine(&combination).unwrap();

        prop_assert_eq!(&files.columns(&combined), &expected);
        prop_assert_eq!(combined.range(0), Range::of(&expected[0]));
        // A combined table can be taken apart again.
        prop_assert_eq!(&files.columns(&select(&combined, &["c0"])), &expected[..1]);
    }
}
