//! Any bytes as a model file. One that is accepted must be saved without a change, score as
//! `docs/model-file.md` says, and convert to SQL and ONNX or say why not.
#![no_main]

use std::collections::BTreeMap;
use std::sync::Arc;

use libfuzzer_sys::fuzz_target;
use taxiway_fuzz::assert_helpful;
use taxiway_model::{Dialect, Model, Scorer, Term, Unseen, ValueKind, Variable};
use taxiway_sdk::arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};

/// The value of every number in the rows that are scored.
const NUMBER: f64 = 1.5;

fuzz_target!(|bytes: &[u8]| {
    let model = match Model::from_json(bytes) {
        Ok(model) => model,
        Err(error) => return assert_helpful(&error),
    };
    let saved = model.to_json(&()).unwrap();
    assert_eq!(Model::from_json(&saved).unwrap(), model);

    for unseen in [
        Unseen::Average,
        Unseen::Reference,
        Unseen::Null,
        Unseen::Fail,
    ] {
        let model = model.clone().with_unseen(unseen);
        check_scores(&model);
        check_conversions(&model);
    }
    check_average(&model);
});

/// Three rows: each factor at its last level, at another text, and missing.
fn column_for(variable: &Variable) -> ArrayRef {
    match variable.levels.last() {
        Some(level) => Arc::new(StringArray::from(vec![Some(&**level), Some("07"), None])),
        None => Arc::new(Float64Array::from(vec![Some(NUMBER), Some(-0.0), None])),
    }
}

fn check_scores(model: &Model) {
    let mut columns = BTreeMap::new();
    for variable in &model.variables {
        columns.insert(&variable.name, column_for(variable));
    }
    let shares_columns = columns.len() < model.variables.len();
    let Ok(batch) = RecordBatch::try_from_iter(columns) else {
        // A model without variables needs no column.
        return;
    };

    let log_odds = match Scorer::new(model).log_odds(&batch) {
        Ok(log_odds) => log_odds,
        Err(error) => return assert_helpful(&error),
    };
    assert!(log_odds[2].is_nan());
    if !shares_columns {
        let expected = log_odds_at_last_levels(model);
        let both_nan = log_odds[0].is_nan() && expected.is_nan();
        assert!(log_odds[0] == expected || both_nan);
    }
}

/// The last levels pick each term's last effect.
fn log_odds_at_last_levels(model: &Model) -> f64 {
    let mut sum = model.intercept;
    for term in &model.terms {
        let mut product = *term.effects.last().unwrap();
        for &variable in &term.variables {
            if !model.variables[variable].is_factor() {
                product *= NUMBER;
            }
        }
        sum += product;
    }
    sum
}

/// An unseen level of a factor that stands alone scores between the factor's other levels.
fn check_average(model: &Model) {
    for term in &model.terms {
        let &[position] = term.variables.as_slice() else {
            continue;
        };
        let variable = &model.variables[position];
        if variable.kind != ValueKind::Text {
            continue;
        }
        let alone = Model {
            variables: vec![variable.clone()],
            intercept: 0.0,
            terms: vec![Term {
                variables: vec![0],
                effects: term.effects.clone(),
            }],
            ..model.clone()
        };
        let unseen = variable.levels.concat() + "?";
        let column: ArrayRef = Arc::new(StringArray::from(vec![unseen]));
        let batch = RecordBatch::try_from_iter([(&variable.name, column)]).unwrap();
        let average = Scorer::new(&alone).log_odds(&batch).unwrap()[0];

        let rounding = |effect: &f64| effect.abs() * 1e-9 + f64::MIN_POSITIVE;
        assert!(term.effects.iter().any(|e| e - rounding(e) <= average));
        assert!(term.effects.iter().any(|e| e + rounding(e) >= average));
    }
}

fn check_conversions(model: &Model) {
    for dialect in [Dialect::Standard, Dialect::SqlServer] {
        match model.to_sql(dialect) {
            Ok(sql) => check_sql(&sql, dialect),
            Err(error) => assert_helpful(&error),
        }
    }
    if let Err(error) = model.to_onnx() {
        assert_helpful(&error);
    }
}

/// No name or level may break out of its quotes, and each number must be one that SQL can spell.
fn check_sql(sql: &str, dialect: Dialect) {
    const WORDS: &str = "CASE WHEN THEN ELSE END EXP IS NOT NULL TRUE FALSE EXTRACT EPOCH FROM \
                         COLLATE Latin1_General_BIN2 N CAST AS datetime2 DATEDIFF DATEDIFF_BIG \
                         day microsecond";
    let code = without_quoted_text(sql, dialect);
    assert!(!code.contains("--"), "{sql}");
    assert_eq!(code.matches('(').count(), code.matches(')').count());
    for word in code.split(|c| " \n()+-*/<>,".contains(c)) {
        let is_number = word.chars().all(|c| "0123456789.e".contains(c));
        assert!(
            is_number || WORDS.split(' ').any(|known| known == word),
            "{word}"
        );
    }
}

fn without_quoted_text(sql: &str, dialect: Dialect) -> String {
    let mut code = String::new();
    let mut characters = sql.chars().peekable();
    while let Some(character) = characters.next() {
        let closing = match (character, dialect) {
            ('\'', _) | ('"', Dialect::Standard) => character,
            ('[', Dialect::SqlServer) => ']',
            _ => {
                code.push(character);
                continue;
            }
        };
        // A doubled closing mark stands for itself.
        loop {
            let inner = characters.next().expect("a quote is never closed");
            if inner == closing && characters.next_if_eq(&closing).is_none() {
                break;
            }
        }
        code.push(' ');
    }
    code
}
