//! From parsed values to nodes: with spans, and with aliases and `<<` expanded.

use std::collections::{HashMap, HashSet};

use taxiway_sdk::nearest;

use super::cursor::{Cursor, Properties};
use super::explain::{GENERAL_HINT, TAG_HINT};
use super::limits::{Allowance, check_depth};
use super::node::{Content, Entry, Node};
use super::syntax::{Parsed, parse_documents};
use crate::error::{Span, SpannedError};

/// Reads one document. Repeated keys go into `errors`; anything worse ends the reading.
pub fn parse(text: &str, errors: &mut Vec<SpannedError>) -> Result<Node, SpannedError> {
    let mut builder = Builder {
        cursor: Cursor::new(text),
        anchors: HashMap::new(),
        allowance: Allowance::default(),
        errors,
    };
    let mut first = None;
    for document in parse_documents(text)? {
        let node = match document {
            Parsed::Scalar { is_null: true, .. } => left_out(0),
            _ => {
                builder.cursor.skip_document_markers();
                builder.node(document, 0)?
            }
        };
        if first.is_none() {
            first = Some(node);
        } else if !node.is_null() {
            return Err(SpannedError::new(
                &node.span,
                "the file holds a second document",
                "remove the `---` above it",
            ));
        }
    }
    Ok(first.unwrap_or(left_out(0)))
}

fn left_out(offset: usize) -> Node {
    scalar_node(String::new(), true, offset..offset)
}

fn scalar_node(text: String, plain: bool, span: Span) -> Node {
    let content = Content::Scalar { text, plain };
    Node { span, content }
}

struct Builder<'a> {
    cursor: Cursor<'a>,
    /// `None` while the anchored value is still being read.
    anchors: HashMap<&'a str, Option<Node>>,
    allowance: Allowance,
    errors: &'a mut Vec<SpannedError>,
}

impl<'a> Builder<'a> {
    fn node(&mut self, value: Parsed, depth: usize) -> Result<Node, SpannedError> {
        let start = self.cursor.offset();
        let properties = self.properties_of(&value);
        check_depth(depth, &self.next_character())?;
        if let Some(name) = properties.anchor {
            self.anchors.insert(name, None);
        }

        let node = match value {
            Parsed::Scalar { text, is_null } if is_null && text.is_empty() => left_out(start),
            Parsed::Scalar { text, .. } => self.scalar(text, &properties, depth)?,
            Parsed::List(items) => self.list(items, depth)?,
            Parsed::Map(pairs) => self.map(pairs, depth)?,
        };

        if let Some(name) = properties.anchor {
            self.allowance.spend(node.bytes(), &node.span)?;
            self.anchors.insert(name, Some(node.clone()));
        }
        Ok(node)
    }

    /// In `&a key: 1` the anchor is the key's, and not that of the map or of an empty value above.
    fn properties_of(&mut self, value: &Parsed) -> Properties<'a> {
        match value {
            Parsed::Scalar { text, is_null } if *is_null && text.is_empty() => {
                self.cursor.properties(|next| ",]}:".contains(next))
            }
            Parsed::Map(_) => self.cursor.properties(|next| next == '{'),
            _ => self.cursor.properties(|_| true),
        }
    }

    fn next_character(&mut self) -> Span {
        let length = self.cursor.peek().map_or(0, char::len_utf8);
        self.cursor.offset()..self.cursor.offset() + length
    }

    /// The file does not say here what the parser has read, so it can be read in two ways.
    fn unclear(&mut self) -> SpannedError {
        let message = "this is not valid YAML: it can be read in two ways";
        SpannedError::new(&self.next_character(), message, GENERAL_HINT)
    }

    fn scalar(
        &mut self,
        text: String,
        properties: &Properties,
        depth: usize,
    ) -> Result<Node, SpannedError> {
        let first = self.cursor.peek();
        if let Some(quote @ ('"' | '\'')) = first {
            return Ok(scalar_node(text, false, self.cursor.quoted(quote)));
        }
        let is_block = matches!(first, Some('|' | '>')) && !self.cursor.is_in_brackets();
        if is_block {
            self.cursor.skip_line();
        }
        if let (false, Some(offset)) = (is_block, properties.lone_tag) {
            // `test: ! (late)` would otherwise choose the very rows that it means to leave out.
            let message = "YAML takes this `!` for a tag, and would drop it";
            return Err(SpannedError::new(&(offset..offset + 1), message, TAG_HINT));
        }
        let span = self.cursor.words(&text).ok_or_else(|| self.unclear())?;
        match text.strip_prefix('*') {
            Some(name) if !is_block => self.alias(name, &span, depth),
            _ => Ok(scalar_node(
                text,
                !is_block && !properties.forces_text,
                span,
            )),
        }
    }

    fn alias(&mut self, name: &str, span: &Span, depth: usize) -> Result<Node, SpannedError> {
        match self.anchors.get(name) {
            Some(Some(node)) => {
                self.allowance.spend(node.bytes(), span)?;
                check_depth(depth + node.levels(), span)?;
                Ok(node.clone())
            }
            Some(None) => Err(SpannedError::new(
                span,
                "this alias refers to the value that holds it",
                "an alias may only repeat an earlier, finished value",
            )),
            None => Err(self.unknown_anchor(name, span)),
        }
    }

    fn unknown_anchor(&self, name: &str, span: &Span) -> SpannedError {
        let mut known: Vec<&str> = self.anchors.keys().copied().collect();
        known.sort_unstable();
        let usual_hint =
            "put quotes around text that begins with `*`, or write `&name` at an earlier value";
        let hint = match nearest(name, known) {
            Some(anchor) => format!("did you mean `*{anchor}`?"),
            None => usual_hint.to_owned(),
        };
        let message = "this is not valid YAML: found an alias of an unknown anchor";
        SpannedError::new(span, message, hint)
    }

    fn list(&mut self, values: Vec<Parsed>, depth: usize) -> Result<Node, SpannedError> {
        let mut span = self.next_character();
        let has_brackets = self.cursor.take('[');
        let mut items = Vec::new();
        for value in values {
            self.cursor.take(if has_brackets { ',' } else { '-' });
            let item = self.node(value, depth + 1)?;
            span.end = span.end.max(item.span.end);
            items.push(item);
        }
        if has_brackets {
            span.end = self.close(']')?;
        }
        let content = Content::List(items);
        Ok(Node { span, content })
    }

    fn map(&mut self, values: Vec<(Parsed, Parsed)>, depth: usize) -> Result<Node, SpannedError> {
        let mut span = self.next_character();
        let has_brackets = self.cursor.take('{');
        let mut pairs = Vec::new();
        for (key, value) in values {
            if has_brackets {
                self.cursor.take(',');
            }
            self.cursor.take_alone('?');
            let key = self.node(key, depth + 1)?;
            self.cursor.take(':');
            let mut value = self.node(value, depth + 1)?;
            // A value that was left out has nothing to underline.
            if value.is_null() && value.text() == Some("") {
                value.span = key.span.clone();
            }
            span.end = span.end.max(key.span.end).max(value.span.end);
            pairs.push((key, value));
        }
        if has_brackets {
            span.end = self.close('}')?;
        }
        let content = Content::Map(self.entries(pairs)?);
        Ok(Node { span, content })
    }

    /// Steps over a last comma and the closing bracket, and gives the offset after them.
    fn close(&mut self, bracket: char) -> Result<usize, SpannedError> {
        self.cursor.take(',');
        if !self.cursor.take(bracket) {
            return Err(self.unclear());
        }
        Ok(self.cursor.offset())
    }

    /// The entries that `<<` merges in come first, and give way to the map's own.
    fn entries(&mut self, pairs: Vec<(Node, Node)>) -> Result<Vec<Entry>, SpannedError> {
        let mut own = Vec::new();
        let mut merged = Vec::new();
        let mut seen = HashSet::new();
        for (key, value) in pairs {
            let Content::Scalar { text, plain } = key.content else {
                let message = "a key must be a plain name";
                return Err(SpannedError::new(&key.span, message, "put it in quotes"));
            };
            if plain && text == "<<" {
                merged.extend(entries_to_merge(&value)?);
            } else if seen.insert(text.clone()) {
                own.push(Entry {
                    key: text,
                    key_span: key.span,
                    value,
                });
            } else {
                self.errors.push(SpannedError::new(
                    &key.span,
                    format!("duplicate name: `{text}` is given twice"),
                    "rename or remove one of them",
                ));
            }
        }
        merged.retain(|entry| seen.insert(entry.key.clone()));
        merged.append(&mut own);
        Ok(merged)
    }
}

fn entries_to_merge(value: &Node) -> Result<Vec<Entry>, SpannedError> {
    let mut merged = Vec::new();
    for map in value.items() {
        let Content::Map(entries) = &map.content else {
            return Err(SpannedError::new(
                &map.span,
                "`<<` can only merge maps",
                "give it the alias of a map",
            ));
        };
        merged.extend_from_slice(entries);
    }
    Ok(merged)
}
