//! Any text as a type's name, a table's manifest, a record of the cache or a folder's ledger. What
//! is accepted must be safe to use, and must be stored and read again without a change.
#![no_main]

// These are private, and their crates would bring in the clients of all object stores.
#[allow(dead_code)]
#[path = "../../runner/cache/src/columns.rs"]
mod columns;
#[allow(dead_code)]
#[path = "../../runner/cache/src/key.rs"]
mod key;
#[allow(dead_code)]
#[path = "../../runner/storage/src/ledger.rs"]
mod ledger;
#[path = "../../runner/cache/src/reasons.rs"]
mod reasons;
#[allow(dead_code)]
#[path = "../../runner/cache/src/records.rs"]
mod records;
#[path = "../../runner/cache/src/version.rs"]
mod version;

use std::path::{Component, Path};

use libfuzzer_sys::fuzz_target;
use serde::Serialize;
use serde::de::DeserializeOwned;
use taxiway_fuzz::assert_helpful;
use taxiway_sdk::arrow_schema::{DataType, Field};
use taxiway_sdk::{Layout, PlanReply, Table, parse_type, type_name};

use ledger::Ledger;
use records::{Head, StageRecord, TaskRecord};

fuzz_target!(|text: &str| {
    if let Some(data_type) = parse_type(text) {
        check_type(&data_type);
    }
    // The fields of a nested column are named by the user's file.
    let field = Field::new(text, DataType::Int32, true);
    check_type(&DataType::Struct(vec![field.clone()].into()));
    // Arrow prints a list's field without escapes, so a quote in its name can be ambiguous.
    if !text.contains('\'') {
        check_type(&DataType::List(field.into()));
    }

    read_and_store::<Layout>(text);
    read_and_store::<PlanReply>(text);
    read_and_store::<Head>(text);
    if let Some(table) = read_and_store::<Table>(text) {
        check_table(&table);
    }
    if let Some(record) = read_and_store::<TaskRecord>(text) {
        record.objects();
    }
    if let Some(record) = read_and_store::<StageRecord>(text) {
        check_stage(&record);
    }
    check_ledger(text);
});

fn check_type(data_type: &DataType) {
    let name = type_name(data_type);
    assert_eq!(parse_type(&name).as_ref(), Some(data_type), "{name}");
}

/// Keys are hashes of stored text, so that text must not drift when it is read and stored again.
fn read_and_store<T: DeserializeOwned + Serialize>(text: &str) -> Option<T> {
    let value: T = serde_json::from_str(text).ok()?;
    let stored = serde_json::to_string(&value).unwrap();
    let again: T = serde_json::from_str(&stored).unwrap();
    assert_eq!(serde_json::to_string(&again).unwrap(), stored);
    Some(value)
}

fn check_table(table: &Table) {
    table.rows();
    // This reads the listing of every part.
    let _ = columns::ColumnHashes::of(table);
    for column in 0..table.schema.fields().len() {
        let range = table.range(column);
        assert!(!range.unbounded || range.bounds.is_none());
    }
    assert_eq!(table.schema.difference(&table.schema.bare()), None);
}

fn check_stage(record: &StageRecord) {
    for table in record.outputs.values() {
        check_table(table);
    }
    record.rows();
    record.objects();
    record.warnings("stage");

    // A record explains no miss against itself.
    let ingredients = &record.ingredients;
    let input_at = |port: &str| Some(port.to_owned());
    let reasons = ingredients.changes_since(ingredients, "library", input_at, |_| None);
    assert_eq!(reasons, [""; 0]);
    assert_eq!(ingredients.key().len(), 32);
}

/// What a ledger lists may be deleted, so each name must be that of a file in the folder itself.
fn check_ledger(text: &str) {
    let ledger = match Ledger::decode(text.as_bytes(), "folder") {
        Ok(ledger) => ledger,
        Err(error) => return assert_helpful(&error),
    };
    for name in &ledger.files {
        let steps: Vec<Component> = Path::new(name).components().collect();
        assert_eq!(steps, [Component::Normal(name.as_ref())]);
    }

    let stored = Ledger::encode(ledger.files.iter()).unwrap();
    let again = Ledger::decode(&stored, "folder").unwrap();
    assert_eq!(again.files, ledger.files);
}
