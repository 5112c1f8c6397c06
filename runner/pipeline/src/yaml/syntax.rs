//! Parsing with yaml_serde.
//!
//! Asked for any value, it turns `1.10` into a number and the spelling is lost. Asked for text, it
//! gives the spelling, but refuses a list or a map. So the file is read twice: once for its shape,
//! and then for the text of each scalar.

use std::fmt;

use serde::de::{
    self, Deserialize, DeserializeSeed, Deserializer, EnumAccess, IgnoredAny, MapAccess, SeqAccess,
    VariantAccess, Visitor,
};

use super::dialect::ParserText;
use super::explain::explain;
use super::limits;
use crate::error::SpannedError;

/// Each rewording means another parse, so their number is bounded.
const MOST_REWORDINGS: usize = 1000;

/// A value as the parser gives it: with no span, and with aliases as plain words.
pub enum Parsed {
    /// `is_null` tells a value that was left out from `""`.
    Scalar {
        text: String,
        is_null: bool,
    },
    List(Vec<Parsed>),
    Map(Vec<(Parsed, Parsed)>),
}

/// The documents of a file.
pub fn parse_documents(file: &str) -> Result<Vec<Parsed>, SpannedError> {
    limits::check_brackets(file)?;
    let mut copy = ParserText::new(file);
    let mut rewordings = 0;
    loop {
        let text = copy.text();
        let error = match parse_twice(&text, &copy) {
            Ok(documents) => return Ok(documents),
            Err(error) => error,
        };
        let message = error.to_string();
        let bytes_before = error.location().map_or(0, |location| location.index());
        let position = text[..text.floor_char_boundary(bytes_before)]
            .chars()
            .count();

        rewordings += 1;
        if rewordings > MOST_REWORDINGS || !copy.reword(position, &message) {
            return Err(explain(file, &copy, position, &message));
        }
    }
}

fn parse_twice(text: &str, copy: &ParserText) -> yaml_serde::Result<Vec<Parsed>> {
    let mut documents = Vec::new();
    for document in yaml_serde::Deserializer::from_str(text) {
        documents.push(Parsed::deserialize(document)?);
    }
    for (document, value) in yaml_serde::Deserializer::from_str(text).zip(&mut documents) {
        // A file with nothing in it has a null that cannot be read as text.
        if !matches!(value, Parsed::Scalar { is_null: true, .. }) {
            TextReader { value, copy }.deserialize(document)?;
        }
    }
    Ok(documents)
}

/// The first reading, which leaves every text empty.
impl<'de> Deserialize<'de> for Parsed {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ShapeReader)
    }
}

struct ShapeReader;

fn scalar<E>(is_null: bool) -> Result<Parsed, E> {
    let text = String::new();
    Ok(Parsed::Scalar { text, is_null })
}

/// Visitor methods that take a scalar of some type, and note only that it is one.
macro_rules! visit_scalars {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E: de::Error>(self, _: $type) -> Result<Parsed, E> {
            scalar(false)
        }
    )*};
}

impl<'de> Visitor<'de> for ShapeReader {
    type Value = Parsed;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    visit_scalars!(visit_bool: bool, visit_str: &str, visit_f64: f64);
    visit_scalars!(visit_i64: i64, visit_u64: u64, visit_i128: i128, visit_u128: u128);

    fn visit_unit<E>(self) -> Result<Parsed, E> {
        scalar(true)
    }

    fn visit_none<E>(self) -> Result<Parsed, E> {
        scalar(true)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Parsed, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = list.next_element()? {
            items.push(item);
        }
        Ok(Parsed::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Parsed, A::Error> {
        let mut pairs = Vec::new();
        while let Some(pair) = map.next_entry()? {
            pairs.push(pair);
        }
        Ok(Parsed::Map(pairs))
    }

    /// A value with a tag such as `!name`, which means nothing in a pipeline file.
    fn visit_enum<A: EnumAccess<'de>>(self, tagged: A) -> Result<Parsed, A::Error> {
        let (IgnoredAny, value) = tagged.variant()?;
        value.newtype_variant()
    }
}

/// The second reading, which fills in the texts of `value`.
struct TextReader<'a> {
    value: &'a mut Parsed,
    copy: &'a ParserText<'a>,
}

impl<'de> DeserializeSeed<'de> for TextReader<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        match self.value {
            Parsed::Scalar { text, .. } => {
                *text = self.copy.restore(&String::deserialize(deserializer)?);
                Ok(())
            }
            Parsed::List(_) => deserializer.deserialize_seq(self),
            Parsed::Map(_) => deserializer.deserialize_map(self),
        }
    }
}

impl<'de> Visitor<'de> for TextReader<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("the shape of the first reading")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        let copy = self.copy;
        if let Parsed::List(items) = self.value {
            for value in items {
                list.next_element_seed(TextReader { value, copy })?;
            }
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let copy = self.copy;
        if let Parsed::Map(pairs) = self.value {
            for (key, value) in pairs {
                map.next_key_seed(TextReader { value: key, copy })?;
                map.next_value_seed(TextReader { value, copy })?;
            }
        }
        Ok(())
    }
}
