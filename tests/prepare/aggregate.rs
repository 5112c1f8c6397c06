//! aggregate.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use crate::context::{Project, assert_says};

use super::{one_table, rows};

const COLUMNS: &str = "Key: string, x: int8, y: float";
const CSV: &str = "Key,x,y\nb,100,1\na,1,NA\nNA,5,2\nb,100,2\nNA,NA,4\nb,40,9\n";

fn numbers(row: &str) -> Vec<Option<f64>> {
    row.split(',').map(|cell| cell.parse().ok()).collect()
}

fn result(csv: &str, with: &str) -> Vec<String> {
    let project = one_table(COLUMNS, csv, "aggregate", with);
    project.run();
    rows(&project, "result")
        .iter()
        .map(|row| row.replace(".0", ""))
        .collect()
}

#[test]
fn means_leave_nulls_out_and_a_null_key_is_a_group() {
    assert_eq!(
        result(CSV, "by: Key, mean: [x, y]"),
        ["a,1,", "b,80,4", ",5,3"]
    );
    assert_eq!(
        result(CSV, "by: [Key, x]"),
        ["a,1", "b,40", "b,100", ",5", ","]
    );
}

#[test]
fn any_sql_aggregate_stands_beside_the_means() {
    let with = "by: [Key], mean: [x], columns: { n: count(*), mid: median(y), kinds: count(DISTINCT x), y: max(y) - min(y) }";
    assert_eq!(
        result(CSV, with),
        ["a,1,1,,1,", "b,80,3,2,2,8", ",5,2,3,1,2"]
    );
}

#[test]
fn without_keys_there_is_one_row_even_for_no_input() {
    let with = "mean: y, columns: { n: count(*), total: sum(x) }";
    assert_eq!(result(CSV, with), ["3.6,6,246"]);
    assert_eq!(result("Key,x,y\n", with), [",0,"]);
    assert_eq!(result("Key,x,y\n", "by: Key, mean: x"), [""; 0]);
}

#[test]
fn check_reports_every_mistake() {
    let with = "by: [key, x], mean: [Key, x], columns: { a: sum(z), b: y + 1, c: sum(y) OVER () }";
    let message = one_table(COLUMNS, CSV, "aggregate", with).fails(2, &["check"]);
    assert_says(
        &message,
        &[
            "did you mean `Key`",
            "has no mean",
            "two columns `x`",
            "sum(z)",
            "not an aggregate",
            "window",
        ],
    );
}

/// More rows than one task takes, so that the table is cut by ranges, by hash and by partial results.
#[test]
fn a_large_table_gives_the_same_groups_however_it_is_cut() {
    let project = Project::new(
        "rows: { uses: ingest, with: { path: rows, columns: { month: int8, id: int32, x: int16 } } }
by_range: { uses: aggregate, inputs: rows, with: { by: [id, month], mean: x } }
by_range_sql: { uses: aggregate, inputs: rows, with: { by: month, columns: { n: count(DISTINCT id) } } }
by_hash: { uses: aggregate, inputs: rows, with: { by: id, mean: x } }
by_hash_sql: { uses: aggregate, inputs: rows, with: { by: id, columns: { n: count(DISTINCT x) } } }
by_partials: { uses: aggregate, inputs: rows, with: { by: month, mean: x, columns: { n: count(*), top: max(id) } } }",
    );
    // Each file spills into the next month, and a few rows have none.
    let mut all = Vec::new();
    for file in 0..4_u32 {
        let mut csv = "month,id,x\n".to_owned();
        for row in 0..270_000 {
            let month = (row % 9001 > 0).then_some(file + u32::from(row % 97 == 0));
            let (id, x) = (row * 7 % 20_011, (row + file) % 100);
            writeln!(
                csv,
                "{},{id},{x}",
                month.map_or(String::new(), |month| month.to_string())
            )
            .unwrap();
            all.push((month, id, x));
        }
        project.write(&format!("rows/{file}.csv"), csv);
    }
    let run = project.run();

    type Row = (Option<u32>, u32, u32);
    let check = |stage: &str, key: fn(&Row) -> Vec<Option<u32>>, values: fn(&[Row]) -> Vec<f64>| {
        let mut groups: BTreeMap<_, Vec<Row>> = BTreeMap::new();
        all.iter()
            .for_each(|row| groups.entry(key(row)).or_default().push(*row));
        let expected = groups.into_iter().map(|(key, rows)| {
            key.into_iter()
                .map(|key| key.map(f64::from))
                .chain(values(&rows).into_iter().map(Some))
                .collect::<Vec<_>>()
        });
        let mut actual: Vec<_> = rows(&project, stage)
            .iter()
            .map(|row| numbers(row))
            .collect();
        actual.sort_by(|a, b| a.partial_cmp(b).unwrap());
        assert!(actual.into_iter().eq(expected), "{stage} has other groups");
        assert!(run.parts(stage).0 > 1, "{stage} was one task");
    };
    fn mean(rows: &[Row]) -> f64 {
        rows.iter().map(|row| f64::from(row.2)).sum::<f64>() / rows.len() as f64
    }
    check(
        "by_range",
        |row| vec![Some(row.1), row.0],
        |rows| vec![mean(rows)],
    );
    check("by_hash", |row| vec![Some(row.1)], |rows| vec![mean(rows)]);
    fn distinct(values: impl Iterator<Item = u32>) -> Vec<f64> {
        vec![values.collect::<BTreeSet<_>>().len() as f64]
    }
    check(
        "by_range_sql",
        |row| vec![row.0],
        |rows| distinct(rows.iter().map(|row| row.1)),
    );
    check(
        "by_hash_sql",
        |row| vec![Some(row.1)],
        |rows| distinct(rows.iter().map(|row| row.2)),
    );
    check(
        "by_partials",
        |row| vec![row.0],
        |rows| {
            vec![
                mean(rows),
                rows.len() as f64,
                rows.iter().map(|row| row.1).max().unwrap().into(),
            ]
        },
    );
}
