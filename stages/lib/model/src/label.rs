//! Which of a label's two values is the positive class.

use serde::{Deserialize, Serialize};
use taxiway_sdk::{Error, Result, did_you_mean};

use crate::{Kind, Value};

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
            return Err(Self::not_two(name, &values));
        };
        let (positive, negative) =
            match positive.map(|text| (text, Value::parse(text, first.kind()))) {
                Some((_, Some(value))) if value == *first => (first, last),
                Some((_, Some(value))) if value == *last => (last, first),
                Some((text, _)) => {
                    let hint = did_you_mean(text, "values", values.iter().map(Value::to_string));
                    return Err(Error::new(format!("the label `{name}` is never `{text}`"))
                        .hint(hint)
                        .at("positive"));
                }
                None if matches!(first.kind(), Kind::Bool | Kind::Text)
                    || values == [Value::Int(0), Value::Int(1)] =>
                {
                    (last, first)
                }
                None => {
                    return Err(Error::new(format!(
                        "the label `{name}` holds {first} and {last}, not 0 and 1"
                    ))
                    .hint(format!("name the positive class, as in `positive: {last}`")));
                }
            };
        Ok(Self {
            name: name.to_owned(),
            positive: positive.to_string(),
            negative: negative.to_string(),
        })
    }

    /// The error for a label with these distinct values, which are fewer or more than two.
    pub fn not_two(name: &str, values: &[Value]) -> Error {
        if let [only] = values {
            return Error::new(format!(
                "the label `{name}` has one class only: it is `{only}` in every complete row"
            ))
            .hint("both classes are needed; check the filter or split that made these rows");
        }
        let shown: Vec<String> = values
            .iter()
            .take(5)
            .map(|value| format!("`{value}`"))
            .collect();
        let blank = if values.iter().any(Value::is_blank) {
            ", or list the blank under ingest's `nulls`"
        } else {
            ""
        };
        Error::new(format!(
            "the label `{name}` must have two values, and has more: {}",
            shown.join(", ")
        ))
        .hint(format!(
            "make a two-valued label in a sql stage, such as `delay >= 15 AS late`{blank}"
        ))
    }
}
