//! Running `ingest` on a file in memory.

use serde_json::Value;
use taxiway_ingest::Ingest;
use taxiway_sdk::{Harness, Outcome};

use crate::assert_helpful;

/// `None` if the file is refused, which must be with a remedy.
pub fn read(mut options: Value, content: &[u8]) -> Option<Outcome> {
    options["path"] = "data".into();
    let harness = Harness::new(options).file("path", "data", content.to_vec());
    harness.run::<Ingest>().inspect_err(assert_helpful).ok()
}

/// The values of a column of text, with nothing for null.
pub fn texts(outcome: &Outcome, port: &str, name: &str) -> Vec<String> {
    use taxiway_sdk::prelude::AsArray;

    let mut texts = Vec::new();
    for batch in outcome.batches(port) {
        let column = batch[name].as_string::<i32>().iter();
        texts.extend(column.map(|text| text.unwrap_or_default().to_owned()));
    }
    texts
}
