//! The values in one JSON object, each under a name such as `who.age`.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::scan::StringScan;

/// An object deeper than this stays JSON text. It bounds the stack.
const MAX_DEPTH: usize = 32;
/// JSON lacks these numbers. Python writes them bare, and other programs as strings.
const NON_FINITE: [&str; 3] = ["NaN", "Infinity", "-Infinity"];

/// A value that may be one cell.
pub enum Leaf<'a> {
    /// `null`, or an object with nothing in it.
    Null,
    /// A number or a boolean.
    Bare(&'a str),
    /// An object as it is written. Its own leaves follow.
    Object(&'a str),
    /// A string's content, or a list as it is written.
    Text(Cow<'a, str>),
}

/// Gives `visit` each leaf with its name. An error is worded to follow "the row".
pub fn each_leaf(
    record: &str,
    visit: &mut dyn FnMut(&str, Leaf) -> Result<(), String>,
) -> Result<(), String> {
    if !record.starts_with('{') {
        return Err("is not a JSON object".to_owned());
    }
    let mut name = String::new();
    match members(record) {
        Ok(members) => visit_members(members, 0, &mut name, visit),
        Err(_) => visit_members(members(&quote_non_finite(record))?, 0, &mut name, visit),
    }
}

fn visit_members(
    members: Members,
    depth: usize,
    name: &mut String,
    visit: &mut dyn FnMut(&str, Leaf) -> Result<(), String>,
) -> Result<(), String> {
    let prefix_length = name.len();
    for (Text(key), value) in members.0 {
        name.truncate(prefix_length);
        name.push_str(&key);

        let json = value.get();
        let leaf = match json.as_bytes() {
            [b'{', ..] if depth < MAX_DEPTH => {
                let inner = self::members(json)?;
                if !inner.0.is_empty() {
                    visit(name, Leaf::Object(json))?;
                    name.push('.');
                    visit_members(inner, depth + 1, name, visit)?;
                    continue;
                }
                Leaf::Null
            }
            [b'{' | b'[', ..] => Leaf::Text(Cow::Borrowed(json)),
            [b'"', ..] if NON_FINITE.contains(&&json[1..json.len() - 1]) => {
                Leaf::Bare(&json[1..json.len() - 1])
            }
            [b'"', ..] => Leaf::Text(string_content(json)?),
            [b'n', ..] => Leaf::Null,
            _ => Leaf::Bare(json),
        };
        visit(name, leaf)?;
    }
    Ok(())
}

fn string_content(json: &str) -> Result<Cow<'_, str>, String> {
    if !json.contains('\\') {
        return Ok(Cow::Borrowed(&json[1..json.len() - 1]));
    }
    serde_json::from_str(json).map(Cow::Owned).map_err(invalid)
}

fn members(object: &str) -> Result<Members<'_>, String> {
    serde_json::from_str(object).map_err(invalid)
}

fn invalid(error: serde_json::Error) -> String {
    // Its line and column are those within the record, and would mislead.
    let message = error.to_string();
    let cause = message.split(" at line ").next().unwrap_or_default();
    format!("is not valid JSON ({cause})")
}

/// The record with each bare [`NON_FINITE`] number as a string, which serde_json accepts.
fn quote_non_finite(record: &str) -> String {
    let mut mended = String::with_capacity(record.len());
    let mut strings = StringScan::default();
    let mut copied = 0;
    for (at, byte) in record.bytes().enumerate() {
        if strings.is_within(byte) || at < copied {
            continue;
        }
        let is_here = |word: &&str| record.as_bytes()[at..].starts_with(word.as_bytes());
        if let Some(word) = NON_FINITE.into_iter().find(is_here) {
            mended += &format!("{}\"{word}\"", &record[copied..at]);
            copied = at + word.len();
        }
    }
    mended + &record[copied..]
}

/// An object's members in order, with any that share a key. Numbers keep all their digits.
struct Members<'a>(Vec<(Text<'a>, &'a RawValue)>);

/// A string that is borrowed unless it has escapes.
#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::with_capacity(16)))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}
