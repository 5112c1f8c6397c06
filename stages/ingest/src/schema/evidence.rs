//! Finding the narrowest type that holds all of a column's values.

use std::cmp::max_by_key;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{instant_type, parse_type, type_name};

use super::quoting::Quoting;
use crate::options::columns::Type;
use crate::text::head::Head;
use crate::values::classify::{ValueClass, classify};
use crate::values::rules::Rules;

/// After this many texts, a column that is mostly text needs no more looking at.
const ENOUGH_TEXTS: u64 = 100;

/// What some values of one column have shown. It is the result of a survey task.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Evidence {
    /// One bit for each [`ValueClass`] that occurs.
    classes: u16,
    /// The name of the type that Parquet and Arrow files give the column.
    stored: Option<String>,
    /// The number of values that are plain text, and of those that are something more.
    texts: u64,
    typed: u64,
    /// The first text and the first ambiguous value, each with its file and line.
    first_text: Option<String>,
    #[serde(rename = "first_doubt")]
    first_ambiguous: Option<String>,
    pub first_time_is_zoned: Option<bool>,
    pub quoting: Quoting,
}

impl Evidence {
    /// What the type of a column in a Parquet or Arrow file shows.
    pub fn of_stored_type(stored: DataType) -> Self {
        let mut evidence = Self::default();
        if let DataType::Timestamp(_, zone) = &stored {
            evidence.first_time_is_zoned = Some(zone.is_some());
        }
        if stored != DataType::Null {
            evidence.stored = Some(type_name(&stored));
        }
        evidence
    }

    /// What the first rows of a text file show.
    pub fn of_head(head: &Head, position: usize, rules: &Rules) -> Self {
        let mut evidence = Self::default();
        for cell in head.sample(position) {
            // A draft gives no warnings, so its values need no description.
            evidence.note(classify(cell, rules), String::new);
        }
        evidence
    }

    /// Counts a value. `describe` is called only for one that a warning may have to show.
    pub fn note(&mut self, class: ValueClass, describe: impl FnOnce() -> String) {
        match class {
            ValueClass::Null => return,
            ValueClass::Text => {
                self.texts += 1;
                self.first_text.get_or_insert_with(describe);
            }
            ValueClass::Ambiguous => {
                self.first_ambiguous.get_or_insert_with(describe);
            }
            ValueClass::Timestamp | ValueClass::Instant => {
                self.typed += 1;
                self.first_time_is_zoned
                    .get_or_insert(class == ValueClass::Instant);
            }
            _ => self.typed += 1,
        }
        self.classes |= 1 << class as u16;
    }

    /// Adds the evidence of later rows.
    pub fn merge(&mut self, later: Self) {
        let stored_types = self.stored_type().into_iter().chain(later.stored_type());
        self.stored = stored_types.reduce(widen).as_ref().map(type_name);

        self.classes |= later.classes;
        self.texts += later.texts;
        self.typed += later.typed;
        self.first_text = self.first_text.take().or(later.first_text);
        self.first_ambiguous = self.first_ambiguous.take().or(later.first_ambiguous);
        self.first_time_is_zoned = self.first_time_is_zoned.or(later.first_time_is_zoned);
        self.quoting.merge(later.quoting);
    }

    pub fn is_blank(&self) -> bool {
        self.classes == 0 && self.stored.is_none()
    }

    /// Whether the column is text, and further values need not be looked at.
    pub fn is_plainly_text(&self) -> bool {
        self.has(ValueClass::Code) || self.texts > ENOUGH_TEXTS.max(self.typed)
    }

    pub fn data_type(&self) -> DataType {
        let types_by_class = [
            (ValueClass::Bool, DataType::Boolean),
            (ValueClass::Int, DataType::Int64),
            (ValueClass::LongInt, DataType::Int64),
            (ValueClass::Float, DataType::Float64),
            (ValueClass::Date, DataType::Date32),
            (ValueClass::Timestamp, Type::Timestamp.data_type()),
            (ValueClass::Instant, instant_type()),
            (ValueClass::Code, DataType::Utf8),
            (ValueClass::Ambiguous, DataType::Utf8),
            (ValueClass::Text, DataType::Utf8),
        ];
        let mut seen = Vec::new();
        for (class, data_type) in types_by_class {
            if self.has(class) {
                seen.push(data_type);
            }
        }
        seen.extend(self.stored_type());

        match seen.into_iter().reduce(widen) {
            // A float would round the long integers.
            Some(DataType::Float64) if self.has(ValueClass::LongInt) => DataType::Utf8,
            Some(widest) => widest,
            None => DataType::Utf8,
        }
    }

    /// Says why a column is text, where the user probably expects something else.
    pub fn warning(&self, name: &str) -> Option<String> {
        // Codes are text by right.
        if self.has(ValueClass::Code) {
            return None;
        }

        let has_mixed_zones = self.has(ValueClass::Timestamp) && self.has(ValueClass::Instant);
        let cause = match (&self.first_text, &self.first_ambiguous) {
            (Some(text), _) if self.typed > self.texts => format!(
                "most of its values are numbers, dates or booleans, but {text} is not; \
                 see `nulls`, `flags` and `replace`, or give the column a type under `columns`"
            ),
            (None, Some(ambiguous)) => ambiguous.clone(),
            (None, None) if has_mixed_zones => {
                "some of its times have a zone and some have none".to_owned()
            }
            _ => return None,
        };
        Some(format!("column `{name}` is read as text: {cause}"))
    }

    fn has(&self, class: ValueClass) -> bool {
        self.classes & (1 << class as u16) != 0
    }

    fn stored_type(&self) -> Option<DataType> {
        self.stored.as_deref().and_then(parse_type)
    }
}

/// A type that holds the values of both.
fn widen(a: DataType, b: DataType) -> DataType {
    let wall_clock = Type::Timestamp.data_type();
    let is_local_time =
        |data_type: &DataType| *data_type == DataType::Date32 || *data_type == wall_clock;

    if a == b {
        a
    } else if a.is_integer() && b.is_integer() {
        max_by_key(a, b, DataType::primitive_width)
    } else if a.is_numeric() && b.is_numeric() {
        DataType::Float64
    } else if is_local_time(&a) && is_local_time(&b) {
        wall_clock
    } else {
        DataType::Utf8
    }
}
