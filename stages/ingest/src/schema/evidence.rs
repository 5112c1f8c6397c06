//! Finding the narrowest type that holds all of a column's values.

use std::cmp::max_by_key;
use std::mem;

use taxiway_sdk::prelude::*;
use taxiway_sdk::{instant_type, parse_type, type_name};

use super::quoting::Quoting;
use crate::options::columns::Type;
use crate::text::head::TextKind;
use crate::values::classify::{Observation, ValueClass};
use crate::values::conventions::{Conventions, Spelling, SpellingCounts};
use crate::values::plain::PlainNumbers;

/// After this many texts, a column that is mostly text needs no more looking at.
const ENOUGH_TEXTS: u64 = 100;

/// The first value of each spelling, in their order.
pub type SpellingExamples = Vec<(Spelling, String)>;

/// What some values of one column have shown. An example is a value with its file and line.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Evidence {
    /// One bit for each [`ValueClass`] that occurs.
    classes: u16,
    /// The name of the type that Parquet and Arrow files give the column.
    stored: Option<String>,
    /// The number of values that are plain text, and of those that are something more.
    texts: u64,
    typed: u64,
    has_negative: bool,
    pub first_time_is_zoned: Option<bool>,
    pub quoting: Quoting,
    number_storage: NumberStorage,

    /// These two are taken out and judged. [`Self::note_spelled`] then brings back the outcome.
    pub spellings: SpellingCounts,
    spelling_examples: SpellingExamples,
    /// An example that the column's conventions cannot read, and why.
    refusal: Option<String>,

    text_example: Option<String>,
    amount_example: Option<String>,
    code_example: Option<String>,
    /// Two spellings of one number.
    pub respelling: Option<String>,
}

/// How a column's numbers are held. Of two ways, the later one counts.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
enum NumberStorage {
    #[default]
    NoNumbers,
    /// All are strings, which the program that wrote them meant.
    JsonText,
    /// All are text cells, which is usually an accident.
    SheetText,
    Ordinary,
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
            evidence.number_storage = NumberStorage::Ordinary;
        }
        evidence
    }

    /// Counts a value. `describe` is called only for one that a warning may have to show.
    #[inline]
    pub fn note(&mut self, seen: Observation, describe: impl Fn() -> String) {
        match seen.class {
            ValueClass::Null => return,
            ValueClass::Text => {
                self.texts += 1;
                self.text_example.get_or_insert_with(&describe);
            }
            ValueClass::Amount => {
                self.typed += 1;
                self.amount_example.get_or_insert_with(&describe);
            }
            ValueClass::Timestamp | ValueClass::Instant => {
                self.typed += 1;
                self.first_time_is_zoned
                    .get_or_insert(seen.class == ValueClass::Instant);
            }
            _ => self.typed += 1,
        }
        self.classes |= 1 << seen.class as u16;
        self.has_negative |= seen.is_negative;

        if seen.may_be_code {
            self.code_example.get_or_insert_with(&describe);
        }
        if seen.spelling != Spelling::Plain && self.spellings.add(seen.spelling) {
            self.spelling_examples.push((seen.spelling, describe()));
        }
    }

    /// Counts these too. If they have floats, one must have been noted by itself, as an example.
    pub fn note_plain(&mut self, numbers: &PlainNumbers) {
        self.typed += numbers.integers + numbers.floats;
        self.classes |= u16::from(numbers.integers > 0) << ValueClass::Int as u16;
        self.classes |= u16::from(numbers.floats > 0) << ValueClass::Float as u16;
        self.has_negative |= numbers.has_negative;
        self.spellings.add_many(Spelling::Point, numbers.floats);
    }

    /// Notes how the numbers so far were held. They are of one table, which is of this kind.
    pub fn note_storage(&mut self, kind: TextKind) {
        if !self.has(ValueClass::Int)
            && !self.has(ValueClass::LongInt)
            && !self.has(ValueClass::Float)
        {
            return;
        }
        self.number_storage = match kind {
            _ if self.quoting.has_bare_text => NumberStorage::Ordinary,
            TextKind::Delimited => NumberStorage::Ordinary,
            TextKind::Sheet => NumberStorage::SheetText,
            TextKind::JsonLines | TextKind::JsonRecords => NumberStorage::JsonText,
        };
    }

    pub fn take_spellings(&mut self) -> (SpellingCounts, SpellingExamples) {
        let examples = mem::take(&mut self.spelling_examples);
        (mem::take(&mut self.spellings), examples)
    }

    /// Notes what values of these spellings are by these conventions.
    pub fn note_spelled(&mut self, examples: &SpellingExamples, conventions: &Conventions) {
        for (spelling, example) in examples {
            if let Some(error) = conventions.refusal(*spelling) {
                let (fact, hint) = (error.fact(&DataType::Utf8), error.hint(""));
                self.refusal
                    .get_or_insert(format!("{example} {fact}; {hint}"));
            } else if conventions.gives_fraction(*spelling) {
                self.classes |= 1 << ValueClass::Float as u16;
            }
        }
    }

    /// Adds the evidence of later rows.
    pub fn merge(&mut self, later: Self) {
        let stored_types = self.stored_type().into_iter().chain(later.stored_type());
        self.stored = stored_types.reduce(widen).as_ref().map(type_name);

        self.classes |= later.classes;
        self.texts += later.texts;
        self.typed += later.typed;
        self.has_negative |= later.has_negative;
        self.first_time_is_zoned = self.first_time_is_zoned.or(later.first_time_is_zoned);
        self.quoting.merge(later.quoting);
        self.number_storage = self.number_storage.max(later.number_storage);

        let new_examples = later.spelling_examples.into_iter();
        let new_examples = new_examples.filter(|(spelling, _)| !self.spellings.has(*spelling));
        self.spelling_examples.extend(new_examples);
        self.spellings.merge(&later.spellings);

        self.refusal = self.refusal.take().or(later.refusal);
        self.text_example = self.text_example.take().or(later.text_example);
        self.amount_example = self.amount_example.take().or(later.amount_example);
        self.code_example = self.code_example.take().or(later.code_example);
        self.respelling = self.respelling.take().or(later.respelling);
    }

    pub fn is_blank(&self) -> bool {
        self.classes == 0 && self.stored.is_none()
    }

    pub fn has_negative(&self) -> bool {
        self.has_negative
    }

    pub fn is_mostly_typed(&self) -> bool {
        self.typed > self.texts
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
            (ValueClass::Amount, DataType::Utf8),
            (ValueClass::Text, DataType::Utf8),
        ];
        let mut seen = Vec::new();
        for (class, data_type) in types_by_class {
            if self.has(class) {
                seen.push(data_type);
            }
        }
        seen.extend(self.stored_type());

        // Codes have no minus sign, while measurements that are padded with zeros often do.
        let has_codes = self.code_example.is_some() && !self.has_negative;
        if has_codes || self.refusal.is_some() || self.number_storage == NumberStorage::JsonText {
            return DataType::Utf8;
        }
        match seen.into_iter().reduce(widen) {
            // A float would round the long integers.
            Some(DataType::Float64) if self.has(ValueClass::LongInt) => DataType::Utf8,
            Some(widest) => widest,
            None => DataType::Utf8,
        }
    }

    /// Says why a column has its type, where the user may expect another.
    pub fn warning(&self, name: &str) -> Option<String> {
        let data_type = self.data_type();
        if data_type == DataType::Utf8 {
            return Some(format!(
                "column `{name}` is read as text: {}",
                self.why_text()?
            ));
        }

        let cause = match (&self.code_example, &self.respelling) {
            _ if !data_type.is_numeric() => return None,
            (Some(code), _) => format!("{code} loses its spelling"),
            (None, Some(both)) => format!("{both} become the same"),
            _ if self.number_storage == NumberStorage::SheetText => "its cells are text".to_owned(),
            _ => return None,
        };
        Some(format!(
            "column `{name}` is read as numbers, though {cause}; \
             if they are codes, give it the type string under `columns`"
        ))
    }

    fn why_text(&self) -> Option<String> {
        const DECLARE: &str = "to read numbers, give it the type float under `columns`";

        // Codes are text by right.
        if self.has(ValueClass::Code) {
            return None;
        }
        if let Some(text) = &self.text_example {
            let cause = format!(
                "most of its values are numbers, dates or booleans, but {text} is not; \
                 see `nulls`, `flags` and `replace`, or give the column a type under `columns`"
            );
            return self.is_mostly_typed().then_some(cause);
        }

        Some(if let Some(amount) = &self.amount_example {
            format!("{amount} is money, a percentage or an accountant's negative; {DECLARE}")
        } else if let Some(code) = self.code_example.as_ref().filter(|_| !self.has_negative) {
            format!("{code} may be a code, and would lose its spelling; {DECLARE}")
        } else if let Some(refusal) = &self.refusal {
            refusal.clone()
        } else if self.number_storage == NumberStorage::JsonText {
            format!("its numbers are JSON strings; {DECLARE}")
        } else if self.has(ValueClass::Timestamp) && self.has(ValueClass::Instant) {
            "some of its times have a zone and some have none".to_owned()
        } else {
            return None;
        })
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
