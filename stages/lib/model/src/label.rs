//! Which of a label's two values is the positive class.

use serde::{Deserialize, Serialize};
use taxiway_sdk::{Error, Result, did_you_mean};

use crate::column::ValueKind;
use crate::value::Value;

/// The column that a model predicts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Label {
    /// Its name.
    pub name: String,
    /// The value whose probability a score is.
    pub positive: String,
    /// The other value.
    pub negative: String,
}

impl Label {
    /// Settles the classes from the distinct values of the rows in use, and the option `positive`.
    pub fn new(name: &str, mut values: Vec<Value>, positive: Option<&str>) -> Result<Self> {
        values.sort_by(Value::order);
        values.dedup();
        let [first, last] = values.as_slice() else {
            return Err(Self::class_count_error(name, &values));
        };

        let first_is_positive = match positive {
            Some(text) => {
                let value = Value::parse(text, first.kind());
                let Some(value) = value.filter(|value| values.contains(value)) else {
                    let hint = did_you_mean(text, "values", values.iter().map(Value::to_string));
                    let error = Error::new(format!("the label `{name}` is never `{text}`"));
                    return Err(error.hint(hint).at("positive"));
                };
                value == *first
            }
            None => {
                // True, 1 and the later text all sort last. Other pairs have no usual reading.
                let has_default = matches!(first.kind(), ValueKind::Bool | ValueKind::Text)
                    || values == [Value::Int(0), Value::Int(1)];
                if !has_default {
                    let message =
                        format!("the label `{name}` holds {first} and {last}, not 0 and 1");
                    let hint = format!("name the positive class, as in `positive: {last}`");
                    return Err(Error::new(message).hint(hint));
                }
                false
            }
        };

        let (positive, negative) = if first_is_positive {
            (first, last)
        } else {
            (last, first)
        };
        Ok(Self {
            name: name.to_owned(),
            positive: positive.to_string(),
            negative: negative.to_string(),
        })
    }

    /// The error for a label with these distinct values, which are fewer or more than two.
    pub fn class_count_error(name: &str, values: &[Value]) -> Error {
        const MAX_SHOWN: usize = 5;
        if let [only] = values {
            let message = format!(
                "the label `{name}` has one class only: it is `{only}` in every complete row"
            );
            let hint = "both classes are needed; check the filter or split that made these rows";
            return Error::new(message).hint(hint);
        }

        let quoted = values.iter().map(|value| format!("`{value}`"));
        let shown: Vec<String> = quoted.take(MAX_SHOWN).collect();
        let shown = shown.join(", ");
        let message = format!("the label `{name}` must have two values, and has more: {shown}");

        let mut hint =
            "make a two-valued label in a sql stage, such as `delay >= 15 AS late`".to_owned();
        if values.iter().any(Value::is_blank) {
            hint += ", or list the blank under ingest's `nulls`";
        }
        Error::new(message).hint(hint)
    }
}
