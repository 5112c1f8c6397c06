//! What the fuzz targets ask of every parser. `CONTRIBUTING.md` says how to run them.

pub mod ingest;

use taxiway_sdk::Error;

/// Asserts that an error gives a fact and a remedy for each problem.
pub fn assert_helpful(error: &Error) {
    assert!(!error.problems.is_empty());
    for problem in &error.problems {
        let has_hint = problem.hint.as_ref().is_some_and(|hint| !hint.is_empty());
        assert!(!problem.message.is_empty() && has_hint, "{problem:?}");
    }
}
