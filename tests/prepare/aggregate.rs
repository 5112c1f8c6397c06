//! The groups and values of aggregate, however its input is divided.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use super::{one_table, rows};
use crate::context::{Project, assert_says};

const COLUMNS: &str = "Key: string, x: int8, y: float";
const CSV: &str = "Key,x,y\nb,100,1\na,1,NA\nNA,5,2\nb,100,2\nNA,NA,4\nb,40,9\n";

fn numbers(row: &str) -> Vec<Option<f64>> {
    row.split(',').map(|cell| cell.parse().ok()).collect()
}

fn result(csv: &str, with: &str) -> Vec<String> {
    let project = one_table(COLUMNS, csv, "aggregate", with);
    project.run();
    let rows = rows(&project, "result");
    rows.iter().map(|row| with_whole_numbers(row)).collect()
}

/// A row with `8` for `8.0`.
fn with_whole_numbers(row: &str) -> String {
    let cells = row.split(',');
    let short = cells.map(|cell| cell.strip_suffix(".0").unwrap_or(cell));
    short.collect::<Vec<_>>().join(",")
}

#[test]
fn means_leave_nulls_out_and_a_null_key_is_a_group() {
    let groups = result(CSV, "by: Key, mean: [x, y]");
    assert_eq!(groups, ["a,1,", "b,80,4", ",5,3"]);

    let groups = result(CSV, "by: [Key, x]");
    assert_eq!(groups, ["a,1", "b,40", "b,100", ",5", ","]);
}

#[test]
fn any_sql_aggregate_stands_beside_the_means() {
    let with = "by: [Key], mean: [x], \
                columns: { n: count(*), mid: median(y), kinds: count(DISTINCT x), \
                y: max(y) - min(y) }";
    let expected = ["a,1,1,,1,", "b,80,3,2,2,8", ",5,2,3,1,2"];
    assert_eq!(result(CSV, with), expected);
}

#[test]
fn without_keys_there_is_one_row_even_for_no_input() {
    let with = "mean: y, columns: { n: count(*), total: sum(x) }";
    assert_eq!(result(CSV, with), ["3.6,6,246"]);
    assert_eq!(result("Key,x,y\n", with), [",0,"]);
    assert_eq!(result("Key,x,y\n", "by: Key, mean: x"), [""; 0]);
}

#[test]
fn check_reports_every_error() {
    let with = "by: [key, x], mean: [Key, x], columns: { a: sum(z), b: y + 1, c: sum(y) OVER () }";
    let message = one_table(COLUMNS, CSV, "aggregate", with).fails(2, &["check"]);
    let pieces = [
        "did you mean `Key`",
        "has no mean",
        "two columns `x`",
        "sum(z)",
        "not an aggregate",
        "window",
    ];
    assert_says(&message, &pieces);
}

/// A row of the large table.
#[derive(Clone, Copy)]
struct Row {
    month: Option<u32>,
    id: u32,
    x: u32,
}

/// Writes four files and returns their rows. Each spills into the next month, and a few rows have
/// no month.
fn write_large_table(project: &Project) -> Vec<Row> {
    let mut table = Vec::new();
    for file in 0..4_u32 {
        let mut csv = "month,id,x\n".to_owned();
        for row in 0..270_000 {
            let month = (row % 9001 > 0).then_some(file + u32::from(row % 97 == 0));
            let id = row * 7 % 20_011;
            let x = (row + file) % 100;
            table.push(Row { month, id, x });

            let month = month.map_or(String::new(), |month| month.to_string());
            writeln!(csv, "{month},{id},{x}").unwrap();
        }
        project.write(&format!("rows/{file}.csv"), csv);
    }
    table
}

/// The cells of a group's key.
type Key = fn(&Row) -> Vec<Option<u32>>;

/// The aggregates of a group's rows.
type Aggregates = fn(&[Row]) -> Vec<f64>;

/// One row for each group, in the order of the keys: the key's cells and then the aggregates.
fn expected_groups(table: &[Row], key: Key, aggregates: Aggregates) -> Vec<Vec<Option<f64>>> {
    let mut groups: BTreeMap<_, Vec<Row>> = BTreeMap::new();
    for row in table {
        groups.entry(key(row)).or_default().push(*row);
    }

    let mut expected = Vec::new();
    for (key, rows) in groups {
        let key_cells = key.into_iter().map(|cell| cell.map(f64::from));
        let values = aggregates(&rows).into_iter().map(Some);
        expected.push(key_cells.chain(values).collect());
    }
    expected
}

fn mean_x(rows: &[Row]) -> f64 {
    let total: f64 = rows.iter().map(|row| f64::from(row.x)).sum();
    total / rows.len() as f64
}

fn count_distinct(rows: &[Row], column: fn(&Row) -> u32) -> f64 {
    let values: BTreeSet<u32> = rows.iter().map(column).collect();
    values.len() as f64
}

/// More rows than one task takes, so that the table is cut by ranges, by hash and by partial
/// results.
#[test]
fn a_large_table_gives_the_same_groups_however_it_is_cut() {
    let stages = "\
rows:
  uses: ingest
  with: { path: rows, columns: { month: int8, id: int32, x: int16 } }
by_range:
  uses: aggregate
  inputs: rows
  with: { by: [id, month], mean: x }
by_range_sql:
  uses: aggregate
  inputs: rows
  with: { by: month, columns: { n: count(DISTINCT id) } }
by_hash:
  uses: aggregate
  inputs: rows
  with: { by: id, mean: x }
by_hash_sql:
  uses: aggregate
  inputs: rows
  with: { by: id, columns: { n: count(DISTINCT x) } }
by_partials:
  uses: aggregate
  inputs: rows
  with: { by: month, mean: x, columns: { n: count(*), top: max(id) } }";
    let project = Project::new(stages);
    let table = write_large_table(&project);
    let run = project.run();

    let check = |stage: &str, key: Key, aggregates: Aggregates| {
        let lines = rows(&project, stage);
        let mut actual: Vec<_> = lines.iter().map(|line| numbers(line)).collect();
        actual.sort_by(|a, b| a.partial_cmp(b).unwrap());

        let expected = expected_groups(&table, key, aggregates);
        assert!(actual == expected, "{stage} has other groups");
        assert!(run.parts(stage).0 > 1, "{stage} was one task");
    };
    let by_id: Key = |row| vec![Some(row.id)];
    let by_month: Key = |row| vec![row.month];
    let by_id_and_month: Key = |row| vec![Some(row.id), row.month];

    check("by_range", by_id_and_month, |rows| vec![mean_x(rows)]);
    check("by_hash", by_id, |rows| vec![mean_x(rows)]);
    check("by_range_sql", by_month, |rows| {
        vec![count_distinct(rows, |row| row.id)]
    });
    check("by_hash_sql", by_id, |rows| {
        vec![count_distinct(rows, |row| row.x)]
    });
    check("by_partials", by_month, |rows| {
        let top = rows.iter().map(|row| row.id).max().unwrap();
        vec![mean_x(rows), rows.len() as f64, top.into()]
    });
}
