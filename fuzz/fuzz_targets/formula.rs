//! Any text as a formula: it is refused in place, or it expands to terms that read back as such.
#![no_main]

// The stage keeps these private, so they are compiled here a second time.
#[allow(dead_code)]
#[path = "../../stages/logit/src/formula/mod.rs"]
mod formula;
#[allow(dead_code)]
#[path = "../../stages/logit/src/limits.rs"]
mod limits;

use std::collections::BTreeSet;
use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use taxiway_fuzz::assert_helpful;
use taxiway_sdk::arrow_schema::{DataType, Field, Schema};
use taxiway_sdk::{Error, as_factor};

use formula::{Formula, FormulaVariable};

/// A column of each kind, one that no model can use, and names that need backticks.
static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
    let field = |name, data_type| Field::new(name, data_type, true);
    Schema::new(vec![
        field("y", DataType::Boolean),
        field("a", DataType::Float64),
        field("b", DataType::Int32),
        field("f", DataType::Utf8),
        field("w", DataType::Float32),
        field("factor", DataType::Date32),
        field("bytes", DataType::Binary),
        field("wind é", DataType::Float64),
        field("1`\\", DataType::Float64),
        as_factor(field("h", DataType::Int8)),
    ])
});

/// Products of many `.` reach no new code, and would take nearly all the time.
const MAX_DOTS: usize = 3;

fuzz_target!(|text: &str| {
    if text.matches('.').count() > MAX_DOTS {
        return;
    }
    match Formula::parse(text, &SCHEMA, Some("w")) {
        Ok(formula) => {
            check_terms(&formula);
            check_round_trip(&formula);
        }
        Err(error) => check_error(&error, text),
    }
});

fn check_error(error: &Error, text: &str) {
    assert_helpful(error);
    for (start, end) in error.problems.iter().filter_map(|problem| problem.span) {
        assert!(text.get(start..end).is_some(), "{error:?}");
    }
}

/// What the design takes for granted.
fn check_terms(formula: &Formula) {
    assert!(formula.intercept || !formula.terms.is_empty());
    assert!(formula.terms.len() <= limits::MAX_TERMS);
    assert!(formula.terms.is_sorted_by_key(Vec::len));
    assert_eq!(spelled_terms(formula).len(), formula.terms.len());

    let mut used = BTreeSet::new();
    for term in &formula.terms {
        assert!(!term.is_empty() && term.is_sorted_by(|a, b| a < b));
        used.extend(term.iter().copied());
    }
    assert!(used.into_iter().eq(0..formula.variables.len()));

    for variable in &formula.variables {
        assert_ne!(variable.name, formula.label.name);
    }
}

/// Written out term by term, a formula means the same.
fn check_round_trip(formula: &Formula) {
    let terms = spelled_terms(formula);
    let label = spelled(&formula.label);
    let mut text = format!("{label} ~ {}", u8::from(formula.intercept));
    for term in &terms {
        text += " + ";
        text += &term.join(":");
    }

    let again = Formula::parse(&text, &SCHEMA, Some("w")).unwrap();
    assert_eq!(again.label, formula.label);
    assert_eq!(again.intercept, formula.intercept);
    assert_eq!(spelled_terms(&again), terms);
}

/// The terms in a form that does not depend on how the variables are numbered.
fn spelled_terms(formula: &Formula) -> BTreeSet<Vec<String>> {
    let variables: Vec<String> = formula.variables.iter().map(spelled).collect();
    let mut terms = BTreeSet::new();
    for term in &formula.terms {
        let mut names: Vec<String> = term.iter().map(|&at| variables[at].clone()).collect();
        names.sort();
        terms.insert(names);
    }
    terms
}

fn spelled(variable: &FormulaVariable) -> String {
    let name = variable.name.replace('\\', "\\\\").replace('`', "\\`");
    if variable.is_factor {
        format!("factor(`{name}`)")
    } else {
        format!("`{name}`")
    }
}
