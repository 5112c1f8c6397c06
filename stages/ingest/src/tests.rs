//! The whole stage on files in memory. Here a file of a few kilobytes counts as large, and is cut.

use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{
    DictionaryArray, Float32Array, TimestampNanosecondArray, UInt64Array, types::Int8Type,
};
use parquet::arrow::ArrowWriter;
use parquet::file::properties::WriterProperties;
use serde_json::{Value, json};
use taxiway_sdk::Outcome;

use super::*;

fn run(mut options: Value, content: impl Into<Vec<u8>>) -> Result<Outcome> {
    options["path"] = "data".into();
    Harness::new(options)
        .file(PATH, "data", content)
        .run::<Ingest>()
}

/// A column as text, with "-" for null.
fn texts(outcome: &Outcome, port: &str, name: &str) -> Vec<String> {
    let cells = |batch: RecordBatch| {
        let column = batch[name].clone();
        (0..column.len()).map(move |row| {
            if column.is_null(row) {
                "-".to_owned()
            } else {
                typed::display(&column, row)
            }
        })
    };
    outcome.batches(port).into_iter().flat_map(cells).collect()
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
        // Each note holds lines that look like rows, and one is longer than a piece.
        let lines_in = |id: usize| if id == 300 { 900 } else { id % 7 };
        let note = |id| format!("n{}", format!("{newline}5,\"x\"").repeat(lines_in(id)));
        let row = |id| {
            format!(
                "{},\"{}\"{newline}",
                if id % 100 == 99 {
                    "bad".to_owned()
                } else {
                    format!("{id}")
                },
                note(id).replace('"', "\"\"")
            )
        };
        let content = format!(
            "\u{feff}id,note{newline}{}",
            (0..1000).map(row).collect::<String>()
        );
        let outcome = run(
            json!({ "columns": { "id": "int", "note": "string" }, "on_error": "skip" }),
            content,
        )
        .unwrap();

        assert!(outcome.batches(OUT).len() > 10);
        let good = (0..1000).filter(|id| id % 100 != 99);
        assert_eq!(
            texts(&outcome, OUT, "id"),
            good.clone().map(|id| id.to_string()).collect::<Vec<_>>()
        );
        assert_eq!(
            texts(&outcome, OUT, "note"),
            good.map(note).collect::<Vec<_>>()
        );
        let line_of =
            |id| (2 + (0..id).map(|before| 1 + lines_in(before)).sum::<usize>()).to_string();
        assert_eq!(
            texts(&outcome, REJECTED, "line"),
            (99..1000).step_by(100).map(line_of).collect::<Vec<_>>()
        );
        assert_eq!(outcome.notes.metrics[EMPTY_ROWS], 0);
    }
}

#[test]
fn a_large_parquet_file_is_cut_by_row_groups_and_keeps_its_row_numbers() {
    let values = (0..3000).map(|row| if row == 2500 { 0.5 } else { f64::from(row) });
    let file = parquet(vec![(
        "x",
        Arc::new(Float64Array::from_iter_values(values)),
    )]);
    let outcome = run(
        json!({ "columns": { "x": "int" }, "on_error": "skip" }),
        file,
    )
    .unwrap();
    assert!(outcome.batches(OUT).len() > 3);
    let read = outcome
        .batches(OUT)
        .into_iter()
        .flat_map(|batch| batch["x"].as_primitive::<Int64Type>().values().to_vec());
    assert!(read.eq((0..3000).filter(|row| *row != 2500)));
    assert_eq!(texts(&outcome, REJECTED, "line"), ["2501"]);
}

#[test]
fn stored_types_convert_exactly_or_are_refused() {
    let file = parquet(vec![
        ("narrow", Arc::new(Float32Array::from(vec![0.1, 2.0]))),
        ("long", Arc::new(Int64Array::from(vec![7, (1 << 53) + 1]))),
        ("unsigned", Arc::new(UInt64Array::from(vec![7, u64::MAX]))),
        (
            "level",
            Arc::new(DictionaryArray::<Int8Type>::from_iter(["AA", "NA"])),
        ),
        ("digits", Arc::new(StringArray::from(vec!["1.50", "x"]))),
        ("flag", Arc::new(BooleanArray::from(vec![true, false]))),
        (
            "at",
            Arc::new(
                TimestampNanosecondArray::from(vec![1000, 2500]).with_timezone("Europe/Paris"),
            ),
        ),
    ]);
    let columns = json!({
        "narrow": "float", "long": "float", "unsigned": "int", "level": "string", "digits": "float", "flag": "float",
        "at": "timestamp", "code": { "from": "long", "type": "string" }, "when": { "from": "at", "type": "string" },
    });
    let outcome = run(json!({ "columns": columns, "on_error": "null" }), file).unwrap();
    assert_eq!(
        outcome.batches(OUT)[0]["narrow"]
            .as_primitive::<Float64Type>()
            .value(0),
        f64::from(0.1_f32)
    );
    for (name, expected) in [
        ("long", ["7.0", "-"]),
        ("unsigned", ["7", "-"]),
        ("level", ["AA", "NA"]),
        ("digits", ["1.5", "-"]),
        ("flag", ["1.0", "0.0"]),
        ("code", ["7", "9007199254740993"]),
        (
            "at",
            ["1970-01-01T00:00:00.000001Z", "1970-01-01T00:00:00.000002Z"],
        ),
        (
            "when",
            ["1970-01-01T00:00:00.000001Z", "1970-01-01T00:00:00.000002Z"],
        ),
    ] {
        assert_eq!(texts(&outcome, OUT, name), expected, "{name}");
    }
    assert_eq!(
        texts(&outcome, REJECTED, "column"),
        ["long", "unsigned", "digits"]
    );
    assert!(
        outcome
            .notes
            .warnings
            .iter()
            .any(|warning| warning.contains("finer digits are dropped"))
    );
}

#[test]
fn arrow_files_and_streams_are_read_by_column_name() {
    let (a, b): (ArrayRef, ArrayRef) = (
        Arc::new(Int64Array::from(vec![1])),
        Arc::new(StringArray::from(vec!["x"])),
    );
    let batch = RecordBatch::try_from_iter([("A", a), ("B", b)]).unwrap();
    let mut file = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    let mut stream = arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    file.write(&batch).unwrap();
    stream.write(&batch).unwrap();
    for content in [file.into_inner().unwrap(), stream.into_inner().unwrap()] {
        for columns in [json!({ "b": {}, "a": "int8" }), json!({ "b": "string" })] {
            assert_eq!(
                texts(
                    &run(json!({ "columns": columns }), content.clone()).unwrap(),
                    OUT,
                    "b"
                ),
                ["x"]
            );
        }
    }
}

/// Damages sample files at random. `FUZZ_ROUNDS=1000000 cargo test --release mutated` runs it for longer.
#[test]
fn mutated_files_never_panic_and_inferred_types_always_fit() {
    const SAMPLES: [&str; 4] = [
        "id,name,day,at,x,ok\n1,\"a,\"\"b\"\"\",2020-01-31,2020-01-31T10:00:00Z,1.5,true\n22,é,31/01/2020,2020-02-01 10:00+01,-2e3,FALSE\n",
        "sep=;\r\nTitle;;\r\n\r\nid;x;day\r\n007;1.234,5;1 Feb 2020\r\n8; 2,5 ;\"3/27/2007 1:00 PM\"\r\n;;\r\n",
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
    let options = [
        json!({ "on_error": "skip" }),
        json!({ "on_error": "skip", "nulls": ["M", "-2"], "flags": ["V"], "replace": { "T": 0 }, "trim": false }),
        json!({ "on_error": "skip", "delimiter": " ", "skip_lines": 1, "encoding": "windows-1252" }),
        json!({ "on_error": "null", "header": ["id", "x"], "columns": { "id": "date", "x": "float32" } }),
        json!({ "columns": { "id": "int8", "x": "bool", "day": { "type": "timestamp", "optional": true } } }),
    ];
    let mut state = 1_u64;
    let mut below = |limit: usize| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % limit
    };
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(2000, |rounds| rounds.parse().unwrap());
    let mut succeeded = 0;
    for _ in 0..rounds {
        let mut content = SAMPLES[below(SAMPLES.len())].as_bytes().to_vec();
        for _ in 0..below(6) {
            let start = below(content.len() + 1);
            let end = content.len().min(start + below(4));
            let inserted = match below(20) {
                0 => content[start..].repeat(below(60).min(8000 / (content.len() + 1))),
                1 => vec![below(256) as u8],
                _ => TOKENS[below(TOKENS.len())].into(),
            };
            content.splice(start..end, inserted);
        }
        content.truncate(if below(8) == 0 {
            below(content.len() + 1)
        } else {
            content.len()
        });
        let options = &options[below(options.len())];
        let case = format!("{options} on b\"{}\"", content.escape_ascii());
        let outcome = std::panic::catch_unwind(|| run(options.clone(), content))
            .unwrap_or_else(|_| panic!("{case}"));
        match outcome {
            Ok(outcome) if options.get("columns").is_none() => {
                let is_expected =
                    |reason: &String| reason.starts_with("the row") || reason.contains("encoding");
                let reasons = texts(&outcome, REJECTED, "reason");
                assert!(reasons.iter().all(is_expected), "{reasons:?} with {case}");
                succeeded += 1;
            }
            Ok(_) => succeeded += 1,
            Err(error) => assert!(
                error.problems.iter().all(|problem| problem.hint.is_some()),
                "{error} with {case}"
            ),
        }
    }
    assert!(succeeded > rounds / 2);
}
