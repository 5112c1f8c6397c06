//! Params: `${name}` in the file, and `--set` on the command line.

use std::ops::Range;

use indexmap::IndexMap;
use serde_json::Value;
use taxiway_sdk::{Error, Result, did_you_mean};

use super::yaml::{self, Allowance, Entry, Kind, Node};
use crate::failure::Mistake;

pub struct Params<'a> {
    text: &'a str,
    values: IndexMap<String, Node>,
    allowance: Allowance,
    /// The params that are being expanded, outermost first.
    open: Vec<String>,
}

impl<'a> Params<'a> {
    pub fn new(text: &'a str, declared: &[Entry], settings: &[(String, String)]) -> Result<Self> {
        let mut values: IndexMap<_, _> = declared
            .iter()
            .map(|entry| (entry.key.clone(), entry.value.clone()))
            .collect();
        for (name, text) in settings {
            let Some(value) = values.get_mut(name) else {
                return Err(Error::new(format!(
                    "--set names `{name}`, which is not under `params`"
                ))
                .hint(did_you_mean(name, "params", values.keys())));
            };
            let structured = text
                .starts_with(['[', '{', '"', '\''])
                .then(|| yaml::parse(text, &mut Vec::new()).ok())
                .flatten();
            let kind = structured.map_or_else(
                || Kind::Scalar {
                    text: text.clone(),
                    plain: !text.is_empty(),
                },
                |node| node.kind,
            );
            *value = placed(Node { span: 0..0, kind }, &value.span);
        }
        Ok(Self {
            text,
            values,
            allowance: Allowance::default(),
            open: Vec::new(),
        })
    }

    /// Every param's final value.
    pub fn expand_all(&mut self, mistakes: &mut Vec<Mistake>) -> IndexMap<String, Value> {
        let mut values = self.values.clone();
        values
            .values_mut()
            .for_each(|value| _ = self.substitute(value, mistakes));
        values
            .into_iter()
            .map(|(name, value)| (name, value.to_json()))
            .collect()
    }

    /// Replaces every `${name}` in a value, and says whether all could be.
    pub fn substitute(&mut self, node: &mut Node, mistakes: &mut Vec<Mistake>) -> bool {
        let before = mistakes.len();
        match &mut node.kind {
            Kind::List(items) => items
                .iter_mut()
                .for_each(|item| _ = self.substitute(item, mistakes)),
            Kind::Map(entries) => entries
                .iter_mut()
                .for_each(|entry| _ = self.substitute(&mut entry.value, mistakes)),
            Kind::Scalar { text, .. } if text.contains("${") => match self.expand(text, &node.span)
            {
                Ok(kind) => node.kind = kind,
                Err(mistake) => mistakes.push(mistake),
            },
            Kind::Scalar { .. } => {}
        }
        mistakes.len() == before
    }

    fn expand(&mut self, text: &str, span: &Range<usize>) -> Result<Kind, Mistake> {
        let (mut expanded, mut rest) = (String::new(), text);
        while let Some((before, after)) = rest.split_once("${") {
            if let Some(before) = before.strip_suffix('$') {
                expanded.extend([before, "${"]);
                rest = after;
                continue;
            }
            let (name, after) = after.split_once('}').ok_or_else(|| {
                Mistake::new(
                    span,
                    "`${` has no closing `}`",
                    "write `${name}` for a param, or `$${` for the characters themselves",
                )
            })?;
            let written = format!("${{{name}}}");
            let found = self
                .text
                .get(span.clone())
                .and_then(|source| source.find(&written));
            let place = found.map_or(span.clone(), |at| {
                span.start + at..span.start + at + written.len()
            });
            let value = self.value(name.trim(), &place)?;
            if written == text {
                return Ok(placed(value, span).kind);
            }
            let piece = value.text().ok_or_else(|| {
                Mistake::new(
                    &place,
                    format!("param `{name}` is a list or a map, so it cannot stand inside a text"),
                    "use it as a whole value",
                )
            })?;
            expanded.extend([before, piece]);
            rest = after;
        }
        Ok(Kind::Scalar {
            text: expanded + rest,
            plain: false,
        })
    }

    fn value(&mut self, name: &str, place: &Range<usize>) -> Result<Node, Mistake> {
        let value = self.values.get(name).ok_or_else(|| {
            Mistake::new(
                place,
                format!("there is no param `{name}`"),
                did_you_mean(name, "params", self.values.keys()),
            )
        })?;
        if self.open.iter().any(|open| open == name) {
            return Err(Mistake::new(
                place,
                format!("param `{name}` refers to itself"),
                "give it a value of its own",
            ));
        }
        yaml::check_depth(self.open.len(), place)?;
        self.allowance.spend(value.weight(), place)?;
        let (mut value, mut mistakes) = (value.clone(), Vec::new());
        self.open.push(name.to_owned());
        self.substitute(&mut value, &mut mistakes);
        self.open.pop();
        value.fits_at(0, place)?;
        mistakes.into_iter().next().map_or(Ok(value), Err)
    }
}

/// A value moved to `span`, so that a mistake in it is underlined where it is used.
fn placed(node: Node, span: &Range<usize>) -> Node {
    let entry = |entry: Entry| Entry {
        key: entry.key,
        key_span: span.clone(),
        value: placed(entry.value, span),
    };
    let kind = match node.kind {
        Kind::List(items) => Kind::List(items.into_iter().map(|item| placed(item, span)).collect()),
        Kind::Map(entries) => Kind::Map(entries.into_iter().map(entry).collect()),
        scalar => scalar,
    };
    Node {
        span: span.clone(),
        kind,
    }
}
