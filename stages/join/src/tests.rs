//! Every kind of join against nested loops, on seeded tables, at budgets that force each strategy.

use arrow_array::types::Int64Type;
use arrow_cast::cast;
use serde_json::{Value, json};
use taxiway_sdk::prelude::*;

use crate::{Join, LEFT, RIGHT};

/// A number key, a text key, a time and the row's own number.
type Row = [Option<i64>; 4];

/// Everything fits; some right sides fit; a few rows fit.
const BUDGETS: [u64; 3] = [1 << 30, 12_000, 2_000];

/// A linear congruential generator, so that every run has the same tables.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: u64) -> i64 {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        ((self.0 >> 33) % bound) as i64
    }

    /// The value, or now and then a null.
    fn or_null(&mut self, value: i64) -> Option<i64> {
        if self.below(12) > 0 {
            Some(value)
        } else {
            None
        }
    }

    /// Parts of rows. With `drift`, each part has its own range of keys and times, as monthly files
    /// do.
    fn parts(&mut self, keys: u64, drift: i64) -> Vec<Vec<Row>> {
        let mut parts = Vec::new();
        let mut number = 0;
        for index in 0..5 {
            let mut rows = Vec::new();
            for _ in 0..self.below(25) {
                let key = self.below(keys) + index * drift - 2;
                let text = self.below(2);
                let time = self.below(12) + index * drift * 2;
                let [key, text, time] = [key, text, time].map(|value| self.or_null(value));
                number += 1;
                rows.push([key, text, time, Some(number)]);
            }
            parts.push(rows);
        }
        parts
    }
}

fn batch(rows: &[Row], side: &str) -> RecordBatch {
    let column = |index: usize, data_type: DataType| {
        let values: Int64Array = rows.iter().map(|row| row[index]).collect();
        cast(&values, &data_type).unwrap()
    };
    // The two sides differ in the type of their key, which a join has to bridge.
    let key_type = match side {
        LEFT => DataType::Int8,
        _ => DataType::Int32,
    };
    let columns = [
        ("key".to_owned(), column(0, key_type)),
        ("text".to_owned(), column(1, DataType::Utf8)),
        (format!("{side}_time"), column(2, DataType::Int64)),
        (format!("{side}_row"), column(3, DataType::Int64)),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

#[derive(Debug, PartialEq)]
struct Joined {
    /// Every column as integers.
    rows: Vec<Vec<Option<i64>>>,
    /// The number of left rows that have a match.
    matched: u64,
}

fn integers(array: &ArrayRef) -> Vec<Option<i64>> {
    let array = cast(array, &DataType::Int64).unwrap();
    array.as_primitive::<Int64Type>().iter().collect()
}

fn join(options: &Value, left: &[Vec<Row>], right: &[Vec<Row>], memory: u64) -> Result<Joined> {
    let outcome = Harness::new(options.clone())
        .input(LEFT, left.iter().map(|rows| batch(rows, LEFT)))
        .input(RIGHT, right.iter().map(|rows| batch(rows, RIGHT)))
        .memory(memory)
        .run::<Join>()?;

    let mut rows = Vec::new();
    for batch in outcome.batches(OUT) {
        let columns: Vec<_> = batch.columns().iter().map(integers).collect();
        for row in 0..batch.num_rows() {
            rows.push(columns.iter().map(|column| column[row]).collect());
        }
    }
    let matched = outcome.notes.metrics["matched"].as_u64().unwrap();
    Ok(Joined { rows, matched })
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
    let mut rows = Vec::new();
    let mut matched = 0;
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
        for other in right {
            if !left.iter().any(|row| same_keys(row, other)) {
                rows.push([&other[..2], &[None, None], &other[2..]].concat());
            }
        }
    }
    Joined { rows, matched }
}

/// A left and a right table. Six seeds in a row give every mix of key counts and drift.
fn tables(seed: u64) -> (Vec<Vec<Row>>, Vec<Vec<Row>>) {
    let mut random = Random(seed);
    let keys = [1, 4, 40][seed as usize % 3];
    let drift = [0, 3][seed as usize % 2];
    (random.parts(keys, drift), random.parts(keys, drift))
}

/// The right row that an as-of join should give for `row`.
fn latest_match(row: &Row, right: &[Row], within: Option<i64>) -> Option<Row> {
    let now = row[2]?;
    let ages = 0..=within.unwrap_or(i64::MAX);
    let is_recent = |other: &Row| other[2].is_some_and(|then| ages.contains(&(now - then)));
    let candidates = right
        .iter()
        .filter(|other| same_keys(row, other) && is_recent(other));
    candidates.max_by_key(|other| (other[2], other[3])).copied()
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
            let asof = json!({
                "left": "left_time",
                "right": "right_time",
                "within": within.map(|age| age.to_string())
            });
            let options = json!({ "how": how, "keys": ["key", "text"], "asof": asof });
            let expected = nested_loops(how, &left.concat(), &all, |row| {
                Vec::from_iter(latest_match(row, &all, within))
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
        // Null keys may repeat.
        right[0].extend([[None, Some(0), None, None]; 2]);
        for memory in BUDGETS {
            assert_eq!(join(&options, &left, &right, memory).unwrap().matched, 0);
        }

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

#[test]
fn a_small_part_finds_its_matches_in_a_large_one() {
    let row = |key: i64, id: i64| [(key % 7 > 0).then_some(key), Some(key % 2), None, Some(id)];
    let part = |first: i64| -> Vec<Row> { (0..80).map(|id| row(first + id / 2, id)).collect() };
    let right = [part(0), part(40), part(80)];
    // The left keys are of eight bits.
    let keys = [[3, 38, 3, 14], [60, 39, 41, 79], [119, 120, 100, 101]];
    let left = keys.map(|keys| keys.map(|key| row(key, -key)).to_vec());

    let all = right.concat();
    let matches = |row: &Row| {
        all.iter()
            .filter(|other| same_keys(row, other))
            .copied()
            .collect()
    };
    for how in ["left", "inner", "full", "anti"] {
        let options = json!({ "how": how, "keys": ["key", "text"], "expect": "many-to-many" });
        let expected = nested_loops(how, &left.concat(), &all, matches);
        assert_eq!(join(&options, &left, &right, 1 << 30).unwrap(), expected);
    }
}
