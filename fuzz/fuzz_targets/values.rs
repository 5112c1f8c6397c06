//! Any lines of text as the values of one column.
#![no_main]

use libfuzzer_sys::fuzz_target;
use serde_json::json;
use taxiway_fuzz::ingest::read;
use taxiway_sdk::arrow_array::types::Float64Type;
use taxiway_sdk::prelude::*;
use taxiway_sdk::type_name;

const TYPES: [&str; 7] = [
    "bool",
    "int8",
    "int",
    "float32",
    "date",
    "timestamp",
    "instant",
];

fuzz_target!(|text: &str| {
    let text = text.replace(['"', '\0'], "");
    let values: Vec<&str> = text.lines().take(8).collect();
    if values.is_empty() {
        return;
    }
    let column = |column, decimal: Option<&str>, quote: &str| {
        let rows = values
            .iter()
            .map(|value| format!("1\t{quote}{value}{quote}\n"));
        let options = json!({
            "header": ["id", "x"],
            "columns": { "x": column },
            "delimiter": "tab",
            "quote": "\"",
            "decimal": decimal,
            "on_error": "null",
        });
        let outcome = read(options, rows.collect::<String>().as_bytes()).expect("the file is read");
        let rejected = outcome.notes.metrics["rejected"].as_u64();
        (outcome.batches(OUT)[0]["x"].clone(), rejected)
    };

    // The inferred type holds every value, and declaring it changes nothing.
    let (inferred, rejected) = column(json!({}), None, "\"");
    assert_eq!(rejected, Some(0));
    if inferred.data_type() != &DataType::Utf8 {
        let (declared, _) = column(json!(type_name(inferred.data_type())), None, "\"");
        assert_eq!(declared.to_data(), inferred.to_data());
    }

    // What Rust reads as a finite number has that value.
    let (floats, _) = column(json!("float"), Some("."), "\"");
    for (value, read) in values.iter().zip(floats.as_primitive::<Float64Type>()) {
        if let Some(expected) = value
            .parse::<f64>()
            .ok()
            .filter(|number| number.is_finite())
        {
            assert_eq!(read, Some(expected), "{value}");
        }
    }

    // Padding turns the fast paths off, and changes nothing else.
    if !text.contains(['\t', '\r']) {
        let declared = json!(TYPES[text.len() % TYPES.len()]);
        let padding = " ".repeat(20);
        let (plain, _) = column(declared.clone(), Some(","), "");
        let (padded, _) = column(declared, Some(","), &padding);
        assert_eq!(plain.to_data(), padded.to_data());
    }
});
