//! Params: `${name}` in the file, and `--set` on the command line.

use indexmap::IndexMap;
use serde_json::Value;
use taxiway_sdk::{Error, did_you_mean};

use crate::error::{Span, SpannedError};
use crate::yaml::{self, Allowance, Content, Entry, Node};

pub struct Params<'a> {
    /// The file's text, in which a `${name}` is looked for to underline it.
    file: &'a str,
    /// As written, so a value may still hold other params.
    values: IndexMap<String, Node>,
    allowance: Allowance,
    /// The params that are being expanded, outermost first.
    expanding: Vec<String>,
}

impl<'a> Params<'a> {
    /// `settings` are names and texts that override what the file declares.
    pub fn new(
        file: &'a str,
        declared: &[Entry],
        settings: &[(String, String)],
    ) -> Result<Self, Error> {
        let mut values = IndexMap::new();
        for entry in declared {
            values.insert(entry.key.clone(), entry.value.clone());
        }
        for (name, text) in settings {
            let Some(value) = values.get_mut(name) else {
                let message = format!("--set names `{name}`, which is not under `params`");
                return Err(Error::new(message).hint(did_you_mean(name, "params", values.keys())));
            };
            value.content = moved_to(&value.span, setting_content(text));
        }
        Ok(Self {
            file,
            values,
            allowance: Allowance::default(),
            expanding: Vec::new(),
        })
    }

    /// Every param's final value.
    pub fn expand_all(&mut self, errors: &mut Vec<SpannedError>) -> IndexMap<String, Value> {
        let mut expanded = IndexMap::new();
        for (name, mut value) in self.values.clone() {
            self.substitute(&mut value, errors);
            expanded.insert(name, value.to_json());
        }
        expanded
    }

    /// A copy of `node` with every `${name}` replaced, if all could be.
    pub fn fill_in(&mut self, node: &Node, errors: &mut Vec<SpannedError>) -> Option<Node> {
        let errors_before = errors.len();
        let mut node = node.clone();
        self.substitute(&mut node, errors);
        (errors.len() == errors_before).then_some(node)
    }

    fn substitute(&mut self, node: &mut Node, errors: &mut Vec<SpannedError>) {
        match &mut node.content {
            Content::List(items) => {
                for item in items {
                    self.substitute(item, errors);
                }
            }
            Content::Map(entries) => {
                for entry in entries {
                    self.substitute(&mut entry.value, errors);
                }
            }
            Content::Scalar { text, .. } if text.contains("${") => {
                match self.expand(text, &node.span) {
                    Ok(content) => node.content = content,
                    Err(error) => errors.push(error),
                }
            }
            Content::Scalar { .. } => {}
        }
    }

    fn expand(&mut self, text: &str, span: &Span) -> Result<Content, SpannedError> {
        let mut expanded = String::new();
        let mut rest = text;
        while let Some((before, after)) = rest.split_once("${") {
            // `$${` stands for the characters `${`.
            if let Some(before) = before.strip_suffix('$') {
                expanded.extend([before, "${"]);
                rest = after;
                continue;
            }
            let Some((name, after)) = after.split_once('}') else {
                return Err(SpannedError::new(
                    span,
                    "`${` has no closing `}`",
                    "write `${name}` for a param, or `$${` for the characters themselves",
                ));
            };

            let reference = format!("${{{name}}}");
            let reference_span = self.find(&reference, span);
            let value = self.value(name.trim(), &reference_span)?;
            // As a whole value, a param keeps its type.
            if reference == text {
                return Ok(moved_to(span, value.content));
            }
            let Some(value) = value.text() else {
                return Err(SpannedError::new(
                    &reference_span,
                    format!("param `{name}` is a list or a map, so it cannot stand inside a text"),
                    "use it as a whole value",
                ));
            };
            expanded.extend([before, value]);
            rest = after;
        }
        Ok(Content::Scalar {
            text: expanded + rest,
            plain: false,
        })
    }

    /// Where `reference` stands within `span`, or else all of `span`.
    fn find(&self, reference: &str, span: &Span) -> Span {
        let written = self.file.get(span.clone()).unwrap_or_default();
        match written.find(reference) {
            Some(offset) => span.start + offset..span.start + offset + reference.len(),
            None => span.clone(),
        }
    }

    /// A param's value with the params in it replaced. `span` is where it is used.
    fn value(&mut self, name: &str, span: &Span) -> Result<Node, SpannedError> {
        let Some(value) = self.values.get(name) else {
            let message = format!("there is no param `{name}`");
            let hint = did_you_mean(name, "params", self.values.keys());
            return Err(SpannedError::new(span, message, hint));
        };
        if self.expanding.iter().any(|outer| outer == name) {
            let message = format!("param `{name}` refers to itself");
            return Err(SpannedError::new(
                span,
                message,
                "give it a value of its own",
            ));
        }
        yaml::check_depth(self.expanding.len(), span)?;
        self.allowance.spend(value.bytes(), span)?;

        let mut value = value.clone();
        let mut errors = Vec::new();
        self.expanding.push(name.to_owned());
        self.substitute(&mut value, &mut errors);
        self.expanding.pop();

        yaml::check_depth(value.levels(), span)?;
        match errors.into_iter().next() {
            Some(first) => Err(first),
            None => Ok(value),
        }
    }
}

/// A setting is YAML only if it opens with a bracket or a quote. Any other is taken whole, so that
/// a `: ` or a `#` in a query needs no second layer of quotes.
fn setting_content(text: &str) -> Content {
    if text.starts_with(['[', '{', '"', '\''])
        && let Ok(node) = yaml::parse(&yaml::with_plain_line_ends(text), &mut Vec::new())
    {
        return node.content;
    }
    Content::Scalar {
        text: text.to_owned(),
        plain: !text.is_empty(),
    }
}

/// Gives `span` to all that is inside, so that an error in a param is underlined where it is used.
fn moved_to(span: &Span, content: Content) -> Content {
    let move_node = |node: Node| Node {
        span: span.clone(),
        content: moved_to(span, node.content),
    };
    let move_entry = |entry: Entry| Entry {
        key: entry.key,
        key_span: span.clone(),
        value: move_node(entry.value),
    };
    match content {
        Content::List(items) => Content::List(items.into_iter().map(move_node).collect()),
        Content::Map(entries) => Content::Map(entries.into_iter().map(move_entry).collect()),
        scalar => scalar,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_list_may_be_set_with_the_line_ends_of_windows() {
        let content = setting_content("[shop,\r\n units]\r");
        let node = Node {
            span: 0..0,
            content,
        };
        assert_eq!(node.to_json(), json!(["shop", "units"]));
    }
}
