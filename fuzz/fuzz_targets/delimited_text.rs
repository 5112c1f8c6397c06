//! Any bytes as a text file, and any text as the cells of one. The first byte chooses the options.
#![no_main]

use libfuzzer_sys::fuzz_target;
use serde_json::{Value, json};
use taxiway_fuzz::ingest::{read, texts};
use taxiway_sdk::OUT;

fuzz_target!(|input: &[u8]| {
    let Some((&choice, content)) = input.split_first() else {
        return;
    };
    match str::from_utf8(content) {
        Ok(text) if choice >= 0xC0 => cells_come_back(choice, text),
        _ => inferred_types_fit(choice, content),
    }
});

fn inferred_types_fit(choice: u8, content: &[u8]) {
    let mut options = match choice % 8 {
        0 => json!({ "short_rows": "pad", "skip_footer": 1 }),
        1 => json!({ "delimiter": "whitespace", "escape": "\\" }),
        2 => json!({ "header": false, "quote": "none", "keep_empty_rows": true }),
        3 => json!({ "header": ["a", "b"], "skip_lines": 1, "decimal": "," }),
        4 => json!({ "skip_rows": 1, "nulls": ["M", "-9"], "flags": ["V"], "trim": false }),
        _ => json!({}),
    };
    options["on_error"] = "skip".into();
    let Some(outcome) = read(options, content) else {
        return;
    };

    // An inferred type holds every value, so only a row or its encoding can be bad.
    for reason in texts(&outcome, "rejected", "reason") {
        assert!(
            reason.starts_with("the row") || reason.contains("encoding"),
            "{reason}"
        );
    }
}

/// Writes the text, cut at each `~`, as quoted cells in one dialect, and reads them again.
fn cells_come_back(choice: u8, text: &str) {
    // A zero byte could make the file look like UTF-16.
    let text = text.replace('\0', "");
    let cells: Vec<&str> = text.split('~').collect();
    let (quote, escape, delimiter) = match choice % 4 {
        0 => ("\"", None, ","),
        1 => ("\"", Some("\\"), ";"),
        2 => ("'", None, "\t"),
        _ => ("'", Some("^"), "whitespace"),
    };
    let separator = if delimiter == "whitespace" {
        "  "
    } else {
        delimiter
    };

    let mut file = String::new();
    for cell in &cells {
        let escaped = match escape {
            Some(escape) => {
                let kept = cell.replace(escape, &escape.repeat(2));
                kept.replace(quote, &format!("{escape}{quote}"))
            }
            None => cell.replace(quote, &quote.repeat(2)),
        };
        file += &format!("1{separator}{quote}{escaped}{quote}\r\n");
    }

    let options: Value = json!({
        "header": ["id", "cell"],
        "columns": { "cell": "string" },
        "delimiter": delimiter,
        "quote": quote,
        "escape": escape,
    });
    let outcome = read(options, file.as_bytes()).expect("a well-formed file is read");
    assert_eq!(texts(&outcome, OUT, "cell"), cells);
}
