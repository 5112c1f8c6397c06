//! Every kind of join against nested loops, on seeded tables, at budgets that force each strategy.

use arrow_array::types::Int64Type;
use arrow_array::{Int8Array, Int32Array};
use serde_json::{Value, json};
use taxiway_sdk::prelude::*;

use crate::{Join, LEFT, RIGHT};

/// A number key, a text key, a time and the row's own number.
type Row = [Option<i64>; 4];

/// Everything fits; some right sides fit; a few rows fit.
const BUDGETS: [u64; 3] = [1 << 30, 12_000, 2_000];

struct Random(u64);

impl Random {
    fn below(&mut self, bound: u64) -> i64 {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        ((self.0 >> 33) % bound) as i64
    }

    /// Parts of rows. With `drift`, each part has its own range of keys and times, as monthly files do.
    fn parts(&mut self, keys: u64, drift: i64) -> Vec<Vec<Row>> {
        let mut number = 0;
        let part = |index: i64| {
            let rows = self.below(25);
            let row = |_| {
                let values = [
                    self.below(keys) + index * drift - 2,
                    self.below(2),
                    self.below(12) + index * drift * 2,
                ];
                let [key, text, time] = values.map(|value| (self.below(12) > 0).then_some(value));
                number += 1;
                [key, text, time, Some(number)]
            };
            (0..rows).map(row).collect()
        };
        (0..5).map(part).collect()
    }
}

fn batch(rows: &[Row], side: &str) -> RecordBatch {
    let column = |index: usize| rows.iter().map(move |row| row[index]);
    let key: ArrayRef = match side {
        LEFT => Arc::new(
            column(0)
                .map(|key| key.map(|key| key as i8))
                .collect::<Int8Array>(),
        ),
        _ => Arc::new(
            column(0)
                .map(|key| key.map(|key| key as i32))
                .collect::<Int32Array>(),
        ),
    };
    RecordBatch::try_from_iter([
        ("key".to_owned(), key),
        (
            "text".to_owned(),
            Arc::new(
                column(1)
                    .map(|text| text.map(|n| n.to_string()))
                    .collect::<StringArray>(),
            ) as _,
        ),
        (
            format!("{side}_time"),
            Arc::new(column(2).collect::<Int64Array>()) as _,
        ),
        (
            format!("{side}_row"),
            Arc::new(column(3).collect::<Int64Array>()) as _,
        ),
    ])
    .unwrap()
}

/// The rows, as integers, and the number of left rows that matched.
type Joined = (Vec<Vec<Option<i64>>>, u64);

fn join(options: &Value, left: &[Vec<Row>], right: &[Vec<Row>], memory: u64) -> Result<Joined> {
    let outcome = Harness::new(options.clone())
        .input(LEFT, left.iter().map(|rows| batch(rows, LEFT)))
        .input(RIGHT, right.iter().map(|rows| batch(rows, RIGHT)))
        .memory(memory)
        .run::<Join>()?;
    let mut rows = Vec::new();
    for batch in outcome.batches(OUT) {
        let integers = |array| arrow_cast::cast(array, &DataType::Int64).unwrap();
        let columns: Vec<Vec<_>> = batch
            .columns()
            .iter()
            .map(|array| integers(array).as_primitive::<Int64Type>().iter().collect())
            .collect();
        rows.extend(
            (0..batch.num_rows()).map(|row| columns.iter().map(|column| column[row]).collect()),
        );
    }
    Ok((rows, outcome.notes.metrics["matched"].as_u64().unwrap()))
}

fn same_keys(a: &Row, b: &Row) -> bool {
    a[0].is_some() && a[1].is_some() && a[..2] == b[..2]
}

fn nested_loops(
    how: &str,
    left: &[Row],
    right: &[Row],
    matches: impl Fn(&Row) -> Vec<Row>,
) -> Joined {
    let (mut rows, mut matched) = (Vec::new(), 0);
    for row in left {
        let found = matches(row);
        matched += u64::from(!found.is_empty());
        match (how, found.is_empty()) {
            ("semi", false) | ("anti", true) => rows.push(row.to_vec()),
            ("left" | "full", true) => rows.push([&row[..], &[None, None]].concat()),
            ("semi" | "anti", _) => {}
            _ => rows.extend(found.iter().map(|other| [&row[..], &other[2..]].concat())),
        }
    }
    if matches!(how, "right" | "full") {
        let alone = right
            .iter()
            .filter(|other| !left.iter().any(|row| same_keys(row, other)));
        rows.extend(alone.map(|other| [&other[..2], &[None, None], &other[2..]].concat()));
    }
    (rows, matched)
}

fn tables(seed: u64) -> (Vec<Vec<Row>>, Vec<Vec<Row>>) {
    let mut random = Random(seed);
    let (keys, drift) = ([1, 4, 40][seed as usize % 3], [0, 3][seed as usize % 2]);
    (random.parts(keys, drift), random.parts(keys, drift))
}

#[test]
fn every_kind_gives_the_rows_of_nested_loops_in_order() {
    for seed in 0..6 {
        let (left, right) = tables(seed);
        let all = right.concat();
        for how in ["left", "inner", "right", "full", "semi", "anti"] {
            let options = json!({ "how": how, "keys": ["key", "text"], "expect": "many-to-many" });
            let expected = nested_loops(how, &left.concat(), &all, |row| {
                all.iter()
                    .filter(|other| same_keys(row, other))
                    .copied()
                    .collect()
            });
            for memory in BUDGETS {
                assert_eq!(
                    join(&options, &left, &right, memory).unwrap(),
                    expected,
                    "{how}, seed {seed}, {memory} B"
                );
            }
        }
    }
}

#[test]
fn an_as_of_join_takes_the_last_row_that_is_neither_later_nor_too_old() {
    for seed in 0..12 {
        let (left, right) = tables(seed);
        let all = right.concat();
        let within = [None, Some(0), Some(3), Some(1)][seed as usize / 3];
        for how in ["left", "inner", "semi", "anti"] {
            let asof = json!({ "left": "left_time", "right": "right_time", "within": within.map(|n| n.to_string()) });
            let options = json!({ "how": how, "keys": ["key", "text"], "asof": asof });
            let expected = nested_loops(how, &left.concat(), &all, |row| {
                let age = |other: &Row| row[2].zip(other[2]).map(|(now, then)| now - then);
                let recent = |other: &&Row| {
                    age(other).is_some_and(|age| (0..=within.unwrap_or(i64::MAX)).contains(&age))
                };
                let candidates = all
                    .iter()
                    .filter(|other| same_keys(row, other))
                    .filter(recent);
                candidates
                    .max_by_key(|other| (other[2], other[3]))
                    .into_iter()
                    .copied()
                    .collect()
            });
            for memory in BUDGETS {
                assert_eq!(
                    join(&options, &left, &right, memory).unwrap(),
                    expected,
                    "{how}, seed {seed}, {memory} B"
                );
            }
        }
    }
}

#[test]
fn one_repeated_key_is_found_wherever_its_rows_are() {
    let options = json!({ "keys": ["key", "text"] });
    let left = [vec![[Some(-1), Some(0), None, None]]];
    let mut random = Random(7);
    for _ in 0..10 {
        let part = |part: i64| {
            (0..40)
                .map(|row| [Some(row * 5 + part), Some(0), None, None])
                .collect()
        };
        let mut right: Vec<Vec<Row>> = (0..5).map(part).collect();
        right[0].extend([[None, Some(0), None, None]; 2]);
        BUDGETS
            .iter()
            .for_each(|&memory| assert_eq!(join(&options, &left, &right, memory).unwrap().1, 0));

        let key = random.below(200);
        right[random.below(5) as usize].push([Some(key), Some(0), None, None]);
        for memory in BUDGETS {
            let error = join(&options, &left, &right, memory)
                .unwrap_err()
                .to_string();
            assert!(
                error.contains(&format!("more than one row with key = {key}, text = \"0\"")),
                "{error}"
            );
        }
    }
}
