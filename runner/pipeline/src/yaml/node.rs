//! A YAML value with its span.

use serde_json::Value;

use crate::error::Span;

#[derive(Clone, Debug)]
pub struct Node {
    pub span: Span,
    pub content: Content,
}

#[derive(Clone, Debug)]
pub enum Content {
    /// A scalar keeps its text, so that `007` can still be given to an option that wants text.
    /// Only a plain one, which has no quotes, can be a number, a boolean or null.
    Scalar {
        text: String,
        plain: bool,
    },
    List(Vec<Node>),
    Map(Vec<Entry>),
}

/// A key of a map, and its value.
#[derive(Clone, Debug)]
pub struct Entry {
    pub key: String,
    pub key_span: Span,
    pub value: Node,
}

impl Node {
    pub fn text(&self) -> Option<&str> {
        match &self.content {
            Content::Scalar { text, .. } => Some(text),
            _ => None,
        }
    }

    pub fn is_null(&self) -> bool {
        match &self.content {
            Content::Scalar { text, plain: true } => {
                matches!(text.as_str(), "" | "~" | "null" | "Null" | "NULL")
            }
            _ => false,
        }
    }

    pub fn entry(&self, key: &str) -> Option<&Entry> {
        match &self.content {
            Content::Map(entries) => entries.iter().find(|entry| entry.key == key),
            _ => None,
        }
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.entry(key).map(|entry| &entry.value)
    }

    /// A list's items, or any other value as a list of one.
    pub fn items(&self) -> &[Node] {
        match &self.content {
            Content::List(items) => items,
            _ if self.is_null() => &[],
            _ => std::slice::from_ref(self),
        }
    }

    /// The value by YAML 1.2's rules, under which `no` and `on` are text.
    pub fn to_json(&self) -> Value {
        match &self.content {
            _ if self.is_null() => Value::Null,
            Content::Scalar { text, plain: true } => plain_value(text),
            Content::Scalar { text, .. } => text.as_str().into(),
            Content::List(items) => items.iter().map(Node::to_json).collect(),
            Content::Map(entries) => entries
                .iter()
                .map(|entry| (entry.key.clone(), entry.value.to_json()))
                .collect(),
        }
    }

    /// About how much memory a copy takes.
    pub fn bytes(&self) -> usize {
        let inner = match &self.content {
            Content::Scalar { text, .. } => text.len(),
            Content::List(items) => items.iter().map(Node::bytes).sum(),
            Content::Map(entries) => entries
                .iter()
                .map(|entry| entry.key.len() + entry.value.bytes())
                .sum(),
        };
        size_of::<Entry>() + inner
    }

    /// How many levels of values lie below this one.
    pub fn levels(&self) -> usize {
        let deepest = match &self.content {
            Content::Scalar { .. } => None,
            Content::List(items) => items.iter().map(Node::levels).max(),
            Content::Map(entries) => entries.iter().map(|entry| entry.value.levels()).max(),
        };
        deepest.map_or(0, |levels| levels + 1)
    }
}

fn plain_value(text: &str) -> Value {
    match text {
        "true" | "True" | "TRUE" => return true.into(),
        "false" | "False" | "FALSE" => return false.into(),
        _ => {}
    }
    if let Ok(whole) = text.parse::<i64>() {
        return whole.into();
    }
    match text.parse::<f64>() {
        // Rust also reads `inf` and `NaN`, which here are text.
        Ok(float) if float.is_finite() => float.into(),
        _ => text.into(),
    }
}
