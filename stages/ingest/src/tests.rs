//! The whole stage on files in memory. Here a file of a few kilobytes counts as large, and is cut.

use std::panic::catch_unwind;

use arrow_array::types::{Float64Type, Int8Type, Int64Type};
use arrow_array::{DictionaryArray, Float32Array, TimestampNanosecondArray, UInt64Array};
use arrow_ipc::writer::{FileWriter, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use serde_json::{Value, json};
use taxiway_sdk::Outcome;
use taxiway_sdk::prelude::*;

use crate::load::task::EMPTY_ROWS;
use crate::options::{Ingest, PATH};
use crate::rejects::REJECTED;
use crate::typed::convert::display_value;

fn run(mut options: Value, content: impl Into<Vec<u8>>) -> Result<Outcome> {
    options["path"] = "data".into();
    Harness::new(options)
        .file(PATH, "data", content)
        .run::<Ingest>()
}

/// A column as text, with "-" for null.
fn texts(outcome: &Outcome, port: &str, name: &str) -> Vec<String> {
    let mut texts = Vec::new();
    for batch in outcome.batches(port) {
        let column = &batch[name];
        for row in 0..column.len() {
            if column.is_null(row) {
                texts.push("-".to_owned());
            } else {
                texts.push(display_value(column, row));
            }
        }
    }
    texts
}

fn parquet(columns: Vec<(&str, ArrayRef)>) -> Vec<u8> {
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let properties = WriterProperties::builder()
        .set_max_row_group_row_count(Some(200))
        .build();
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn a_large_file_is_cut_between_rows_and_keeps_its_line_numbers() {
    for newline in ["\n", "\r\n", "\r"] {
        let mut content = format!("\u{feff}id,note{newline}");
        let mut good_ids = Vec::new();
        let mut good_notes = Vec::new();
        let mut bad_lines = Vec::new();

        let mut line = 2;
        for id in 0..1000 {
            // Each note holds lines that look like rows, and one is longer than a piece.
            let breaks = if id == 300 { 900 } else { id % 7 };
            let note = format!("n{}", format!("{newline}5,\"x\"").repeat(breaks));
            let escaped = note.replace('"', "\"\"");

            if id % 100 == 99 {
                content += &format!("bad,\"{escaped}\"{newline}");
                bad_lines.push(line.to_string());
            } else {
                content += &format!("{id},\"{escaped}\"{newline}");
                good_ids.push(id.to_string());
                good_notes.push(note);
            }
            line += 1 + breaks;
        }

        let options = json!({ "columns": { "id": "int", "note": "string" }, "on_error": "skip" });
        let outcome = run(options, content).unwrap();

        assert!(outcome.batches(OUT).len() > 10);
        assert_eq!(texts(&outcome, OUT, "id"), good_ids);
        assert_eq!(texts(&outcome, OUT, "note"), good_notes);
        assert_eq!(texts(&outcome, REJECTED, "line"), bad_lines);
        assert_eq!(outcome.notes.metrics[EMPTY_ROWS], 0);
    }
}

#[test]
fn the_pieces_of_a_file_share_its_conventions_and_only_the_last_has_a_footer() {
    let content = format!("x;y;z\n{}2,5;1;1\nTotal;9\n", "1.234;1\n".repeat(10_000));
    let options = json!({ "columns": { "x": "float" }, "short_rows": "pad", "skip_footer": 1 });
    let outcome = run(options, content).unwrap();

    let mut expected = vec!["1234.0"; 10_000];
    expected.push("2.5");
    assert!(outcome.batches(OUT).len() > 10);
    assert_eq!(texts(&outcome, OUT, "x"), expected);
}

#[test]
fn objects_that_are_opened_ahead_are_still_judged_in_order() {
    let with_odd_headers = |odd: &[usize]| {
        let mut harness = Harness::new(json!({ "path": "data" }));
        for number in 0..50 {
            let name = if odd.contains(&number) { "y" } else { "x" };
            let content = format!("{name}\n{number}\n");
            harness = harness.file(PATH, &format!("s3://bucket/{number}.csv"), content);
        }
        harness.run::<Ingest>()
    };

    let expected: Vec<String> = (0..50).map(|number| number.to_string()).collect();
    assert_eq!(texts(&with_odd_headers(&[]).unwrap(), OUT, "x"), expected);

    let error = with_odd_headers(&[35, 36, 49]).err().unwrap();
    assert!(error.to_string().contains("/35.csv has no column `x`"));
}

#[test]
fn a_large_parquet_file_is_cut_by_row_groups_and_keeps_its_row_numbers() {
    let values = (0..3000).map(|row| if row == 2500 { 0.5 } else { f64::from(row) });
    let values = Float64Array::from_iter_values(values);
    let file = parquet(vec![("x", Arc::new(values))]);

    let options = json!({ "columns": { "x": "int" }, "on_error": "skip" });
    let outcome = run(options, file).unwrap();

    let mut read = Vec::new();
    for batch in outcome.batches(OUT) {
        read.extend_from_slice(batch["x"].as_primitive::<Int64Type>().values());
    }
    let expected: Vec<i64> = (0..3000).filter(|&row| row != 2500).collect();
    assert!(outcome.batches(OUT).len() > 3);
    assert_eq!(read, expected);
    assert_eq!(texts(&outcome, REJECTED, "line"), ["2501"]);
}

#[test]
fn stored_types_convert_exactly_or_are_refused() {
    let levels = DictionaryArray::<Int8Type>::from_iter(["AA", "NA"]);
    let times = TimestampNanosecondArray::from(vec![1000, 2500]).with_timezone("Europe/Paris");
    let file = parquet(vec![
        ("narrow", Arc::new(Float32Array::from(vec![0.1, 2.0]))),
        ("long", Arc::new(Int64Array::from(vec![7, (1 << 53) + 1]))),
        ("unsigned", Arc::new(UInt64Array::from(vec![7, u64::MAX]))),
        ("level", Arc::new(levels)),
        ("digits", Arc::new(StringArray::from(vec!["1.50", "x"]))),
        ("flag", Arc::new(BooleanArray::from(vec![true, false]))),
        ("at", Arc::new(times)),
    ]);
    let columns = json!({
        "narrow": "float",
        "long": "float",
        "unsigned": "int",
        "level": "string",
        "digits": "float",
        "flag": "float",
        "at": "timestamp",
        "code": { "from": "long", "type": "string" },
        "when": { "from": "at", "type": "string" },
    });
    let outcome = run(json!({ "columns": columns, "on_error": "null" }), file).unwrap();

    let batch = &outcome.batches(OUT)[0];
    let widened = batch["narrow"].as_primitive::<Float64Type>().value(0);
    assert_eq!(widened, f64::from(0.1_f32));

    let in_micros = ["1970-01-01T00:00:00.000001Z", "1970-01-01T00:00:00.000002Z"];
    for (name, expected) in [
        ("long", ["7.0", "-"]),
        ("unsigned", ["7", "-"]),
        ("level", ["AA", "NA"]),
        ("digits", ["1.5", "-"]),
        ("flag", ["1.0", "0.0"]),
        ("code", ["7", "9007199254740993"]),
        ("at", in_micros),
        ("when", in_micros),
    ] {
        assert_eq!(texts(&outcome, OUT, name), expected, "{name}");
    }

    let refused = texts(&outcome, REJECTED, "column");
    assert_eq!(refused, ["long", "unsigned", "digits"]);
    let mut warnings = outcome.notes.warnings.iter();
    assert!(warnings.any(|warning| warning.contains("finer digits are dropped")));
}

#[test]
fn arrow_files_and_streams_are_read_by_column_name() {
    let a: ArrayRef = Arc::new(Int64Array::from(vec![1]));
    let b: ArrayRef = Arc::new(StringArray::from(vec!["x"]));
    let batch = RecordBatch::try_from_iter([("A", a), ("B", b)]).unwrap();

    let mut file = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    let mut stream = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    file.write(&batch).unwrap();
    stream.write(&batch).unwrap();

    for content in [file.into_inner().unwrap(), stream.into_inner().unwrap()] {
        for columns in [json!({ "b": {}, "a": "int8" }), json!({ "b": "string" })] {
            let outcome = run(json!({ "columns": columns }), content.clone()).unwrap();
            assert_eq!(texts(&outcome, OUT, "b"), ["x"]);
        }
    }
}

/// Damages sample files at random. `FUZZ_ROUNDS=1000000 cargo test --release mutated` runs it for
/// longer.
#[test]
fn mutated_files_never_panic_and_inferred_types_always_fit() {
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(2000, |rounds| rounds.parse().unwrap());
    let all_options = mutation_options();
    let mut random = Random(1);

    let mut succeeded = 0;
    for _ in 0..rounds {
        let content = mutated_sample(&mut random);
        let options = random.choose(&all_options);
        let case = format!("{options} on b\"{}\"", content.escape_ascii());

        let Ok(result) = catch_unwind(|| run(options.clone(), content)) else {
            panic!("{case}");
        };
        let outcome = match result {
            Ok(outcome) => outcome,
            Err(error) => {
                let has_hints = error.problems.iter().all(|entry| entry.hint.is_some());
                assert!(has_hints, "{error} with {case}");
                continue;
            }
        };

        // An inferred type holds every value, so only a row or its encoding can be bad.
        if options.get("columns").is_none() {
            let is_expected =
                |reason: &String| reason.starts_with("the row") || reason.contains("encoding");
            let reasons = texts(&outcome, REJECTED, "reason");
            assert!(reasons.iter().all(is_expected), "{reasons:?} with {case}");
        }
        succeeded += 1;
    }
    assert!(succeeded > rounds / 2);
}

fn mutation_options() -> [Value; 5] {
    [
        json!({ "on_error": "skip" }),
        json!({
            "on_error": "skip",
            "nulls": ["M", "-2"],
            "flags": ["V"],
            "replace": { "T": 0 },
            "trim": false,
        }),
        json!({
            "on_error": "skip",
            "delimiter": " ",
            "skip_lines": 1,
            "encoding": "windows-1252",
        }),
        json!({
            "on_error": "null",
            "header": ["id", "x"],
            "columns": { "id": "date", "x": "float32" },
        }),
        json!({
            "columns": {
                "id": "int8",
                "x": "bool",
                "day": { "type": "timestamp", "optional": true },
            },
        }),
    ]
}

fn mutated_sample(random: &mut Random) -> Vec<u8> {
    const SAMPLES: [&str; 4] = [
        "id,name,day,at,x,ok\n\
         1,\"a,\"\"b\"\"\",2020-01-31,2020-01-31T10:00:00Z,1.5,true\n\
         22,é,31/01/2020,2020-02-01 10:00+01,-2e3,FALSE\n",
        "sep=;\r\nTitle;;\r\n\r\nid;x;day\r\n\
         007;1.234,5;1 Feb 2020\r\n\
         8; 2,5 ;\"3/27/2007 1:00 PM\"\r\n;;\r\n",
        "x|id|\n 1.75V|45|\nT|M|\n",
        "id\tx\n1\t\"two\nlines\"\n9007199254740993\t1,234\n",
    ];
    const TOKENS: [&str; 22] = [
        "\"",
        "\"\"",
        ",",
        ";",
        "\t",
        "|",
        "\n",
        "\r",
        "\r\n",
        " ",
        ".",
        "-",
        "0",
        "99999999999",
        "e",
        "/",
        ":",
        "NA",
        "é",
        "\u{feff}",
        "\0",
        "\x1a",
    ];

    let mut content = random.choose(&SAMPLES).as_bytes().to_vec();
    for _ in 0..random.below(6) {
        let start = random.below(content.len() + 1);
        let end = content.len().min(start + random.below(4));
        let inserted = match random.below(20) {
            // Repeating the rest can make the file large enough to be cut.
            0 => {
                let most_copies = 8000 / (content.len() + 1);
                content[start..].repeat(random.below(60).min(most_copies))
            }
            1 => vec![random.below(256) as u8],
            _ => random.choose(&TOKENS).as_bytes().to_vec(),
        };
        content.splice(start..end, inserted);
    }

    if random.below(8) == 0 {
        content.truncate(random.below(content.len() + 1));
    }
    content
}

/// A linear congruential generator with the constants of Knuth's MMIX.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        let product = self.0.wrapping_mul(6_364_136_223_846_793_005);
        self.0 = product.wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % limit
    }

    fn choose<'a, T>(&mut self, choices: &'a [T]) -> &'a T {
        &choices[self.below(choices.len())]
    }
}
