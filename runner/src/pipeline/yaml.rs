//! YAML as a tree in which every value knows its place in the file.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use saphyr_parser::{Event, Parser, ScalarStyle, ScanError};
use serde_json::Value;

use crate::failure::Mistake;

pub const MOST_BYTES: u64 = 1 << 20;
const MOST_DEPTH: usize = 64;

/// How far aliases and params may grow a file.
pub struct Allowance(usize);

impl Default for Allowance {
    fn default() -> Self {
        Self(64 << 20)
    }
}

impl Allowance {
    pub fn spend(&mut self, bytes: usize, span: &Range<usize>) -> Result<(), Mistake> {
        let left = self.0.checked_sub(bytes);
        self.0 = left.unwrap_or(0);
        left.map(drop).ok_or_else(|| {
            Mistake::new(
                span,
                "aliases or params expand the file past the limit of 64 MiB",
                "repeat less, or split the pipeline",
            )
        })
    }
}

#[derive(Clone, Debug)]
pub struct Node {
    pub span: Range<usize>,
    pub kind: Kind,
}

#[derive(Clone, Debug)]
pub enum Kind {
    /// A scalar keeps its text, so that `007` can still be given to an option that wants text.
    /// Only a plain one, which has no quotes, can be a number, a boolean or null.
    Scalar {
        text: String,
        plain: bool,
    },
    List(Vec<Node>),
    Map(Vec<Entry>),
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub key: String,
    pub key_span: Range<usize>,
    pub value: Node,
}

impl Node {
    pub fn text(&self) -> Option<&str> {
        match &self.kind {
            Kind::Scalar { text, .. } => Some(text),
            _ => None,
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(&self.kind, Kind::Scalar { text, plain: true } if matches!(text.as_str(), "" | "~" | "null" | "Null" | "NULL"))
    }

    pub fn entry(&self, key: &str) -> Option<&Entry> {
        match &self.kind {
            Kind::Map(entries) => entries.iter().find(|entry| entry.key == key),
            _ => None,
        }
    }

    /// A list's items, or any other value as a list of one.
    pub fn items(&self) -> &[Node] {
        match &self.kind {
            Kind::List(items) => items,
            _ if self.is_null() => &[],
            _ => std::slice::from_ref(self),
        }
    }

    /// The value by YAML 1.2's rules, under which `no` and `on` are text.
    pub fn to_json(&self) -> Value {
        match &self.kind {
            _ if self.is_null() => Value::Null,
            Kind::Scalar { text, plain: true } => match text.as_str() {
                "true" | "True" | "TRUE" => true.into(),
                "false" | "False" | "FALSE" => false.into(),
                _ => number(text).unwrap_or_else(|| text.as_str().into()),
            },
            Kind::Scalar { text, .. } => text.as_str().into(),
            Kind::List(items) => items.iter().map(Node::to_json).collect(),
            Kind::Map(entries) => entries
                .iter()
                .map(|entry| (entry.key.clone(), entry.value.to_json()))
                .collect(),
        }
    }

    /// About how much memory a copy takes.
    pub fn weight(&self) -> usize {
        size_of::<Entry>()
            + match &self.kind {
                Kind::Scalar { text, .. } => text.len(),
                Kind::List(items) => items.iter().map(Node::weight).sum(),
                Kind::Map(entries) => entries
                    .iter()
                    .map(|entry| entry.key.len() + entry.value.weight())
                    .sum(),
            }
    }

    /// Refuses a copy of this node at `depth` that would nest too deeply.
    pub fn fits_at(&self, depth: usize, span: &Range<usize>) -> Result<(), Mistake> {
        check_depth(depth, span)?;
        match &self.kind {
            Kind::Scalar { .. } => Ok(()),
            Kind::List(items) => items
                .iter()
                .try_for_each(|item| item.fits_at(depth + 1, span)),
            Kind::Map(entries) => entries
                .iter()
                .try_for_each(|entry| entry.value.fits_at(depth + 1, span)),
        }
    }
}

fn number(text: &str) -> Option<Value> {
    let float = || {
        text.parse::<f64>()
            .ok()
            .filter(|float| float.is_finite())
            .map(Value::from)
    };
    text.parse::<i64>().map(Value::from).ok().or_else(float)
}

pub fn check_depth(depth: usize, span: &Range<usize>) -> Result<(), Mistake> {
    if depth > MOST_DEPTH {
        return Err(Mistake::new(
            span,
            format!("values nest past the limit of {MOST_DEPTH} levels"),
            "flatten them",
        ));
    }
    Ok(())
}

/// Reads one document. Repeated keys go into `mistakes`; anything worse ends the reading.
pub fn parse(text: &str, mistakes: &mut Vec<Mistake>) -> Result<Node, Mistake> {
    let offsets = text.char_indices().map(|(offset, _)| offset).collect();
    let events = Box::new(Parser::new_from_str(text));
    let mut reader = Reader {
        text,
        offsets,
        events,
        anchors: HashMap::new(),
        allowance: Allowance::default(),
        mistakes,
    };
    let mut document = None;
    loop {
        match reader.next()? {
            (Event::StreamEnd, _) => {
                return Ok(document.unwrap_or(Node {
                    span: 0..0,
                    kind: Kind::Scalar {
                        text: String::new(),
                        plain: true,
                    },
                }));
            }
            (
                Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd | Event::Nothing,
                _,
            ) => {}
            (event, span) => match reader.node(event, span, 0)? {
                node if document.is_none() => document = Some(node),
                node if node.is_null() => {}
                node => {
                    return Err(Mistake::new(
                        &node.span,
                        "the file holds a second document",
                        "remove the `---` above it",
                    ));
                }
            },
        }
    }
}

type Events<'a> =
    Box<dyn Iterator<Item = Result<(Event<'a>, saphyr_parser::Span), ScanError>> + 'a>;

struct Reader<'a> {
    text: &'a str,
    /// The parser counts characters, and spans count bytes.
    offsets: Vec<usize>,
    events: Events<'a>,
    anchors: HashMap<usize, Node>,
    allowance: Allowance,
    mistakes: &'a mut Vec<Mistake>,
}

impl<'a> Reader<'a> {
    fn offset(&self, index: usize) -> usize {
        self.offsets.get(index).copied().unwrap_or(self.text.len())
    }

    fn next(&mut self) -> Result<(Event<'a>, Range<usize>), Mistake> {
        match self.events.next() {
            Some(Ok((event, span))) => {
                let start = self.offset(span.start.index());
                let written = &self.text[start..self.offset(span.end.index()).max(start)];
                Ok((event, start..start + written.trim_end().len()))
            }
            Some(Err(error)) => Err(self.syntax_error(&error)),
            None => Ok((Event::StreamEnd, 0..0)),
        }
    }

    fn syntax_error(&self, error: &ScanError) -> Mistake {
        let span = self.offset(error.marker().index())..self.offset(error.marker().index() + 1);
        let line = self
            .text
            .lines()
            .nth(error.marker().line().saturating_sub(1))
            .unwrap_or_default();
        let hint = if line.contains("${") && error.info().contains("flow") {
            "inside { } or [ ], put a value with a param in quotes: \"${name}\""
        } else if line.trim_start_matches(' ').starts_with('\t') {
            "indent with spaces, not tabs"
        } else {
            "check the indentation, and put quotes around text that holds `: `, `#` or brackets"
        };
        Mistake::new(
            &span,
            format!("this is not valid YAML: {}", error.info()),
            hint,
        )
    }

    fn node(
        &mut self,
        event: Event<'a>,
        mut span: Range<usize>,
        depth: usize,
    ) -> Result<Node, Mistake> {
        check_depth(depth, &span)?;
        let (kind, anchor) = match event {
            Event::Scalar(text, style, anchor, tag) => {
                let plain =
                    style == ScalarStyle::Plain && tag.is_none_or(|tag| tag.suffix != "str");
                // The parser gives a value that was left out as `~`.
                let left_out = plain && text == "~" && !self.text[span.clone()].starts_with('~');
                (
                    Kind::Scalar {
                        text: if left_out {
                            String::new()
                        } else {
                            text.into_owned()
                        },
                        plain,
                    },
                    anchor,
                )
            }
            Event::SequenceStart(anchor, _) => {
                (Kind::List(self.children(&mut span, depth)?), anchor)
            }
            Event::MappingStart(anchor, _) => {
                let children = self.children(&mut span, depth)?;
                (Kind::Map(self.entries(children)?), anchor)
            }
            Event::Alias(anchor) => {
                let node = self.anchors.get(&anchor).ok_or_else(|| {
                    Mistake::new(
                        &span,
                        "this alias refers to the value that holds it",
                        "an alias may only repeat an earlier, finished value",
                    )
                })?;
                self.allowance.spend(node.weight(), &span)?;
                node.fits_at(depth, &span)?;
                return Ok(node.clone());
            }
            _ => {
                return Err(Mistake::new(
                    &span,
                    "the file ends in the middle of a value",
                    "close its brackets",
                ));
            }
        };
        let node = Node { span, kind };
        if anchor != 0 {
            self.allowance.spend(node.weight(), &node.span)?;
            self.anchors.insert(anchor, node.clone());
        }
        Ok(node)
    }

    /// Reads to the end of a list or a map, and stretches `span` over it.
    fn children(&mut self, span: &mut Range<usize>, depth: usize) -> Result<Vec<Node>, Mistake> {
        let mut children = Vec::new();
        loop {
            match self.next()? {
                (Event::SequenceEnd | Event::MappingEnd, end) => {
                    if self.text[end.start..].starts_with([']', '}']) {
                        span.end = end.start + 1;
                    }
                    return Ok(children);
                }
                (event, at) => {
                    let child = self.node(event, at, depth + 1)?;
                    span.end = span.end.max(child.span.end);
                    children.push(child);
                }
            }
        }
    }

    fn entries(&mut self, children: Vec<Node>) -> Result<Vec<Entry>, Mistake> {
        let (mut entries, mut merged, mut seen) = (Vec::new(), Vec::new(), HashSet::new());
        let mut children = children.into_iter();
        while let Some((key, mut value)) = children.next().zip(children.next()) {
            let Kind::Scalar { text, plain } = key.kind else {
                return Err(Mistake::new(
                    &key.span,
                    "a key must be a plain name",
                    "put it in quotes",
                ));
            };
            if value.is_null() && value.text() == Some("") {
                value.span = key.span.clone();
            }
            if plain && text == "<<" {
                for map in value.items() {
                    let Kind::Map(more) = &map.kind else {
                        return Err(Mistake::new(
                            &map.span,
                            "`<<` can only merge maps",
                            "give it the alias of a map",
                        ));
                    };
                    merged.extend(more.iter().cloned());
                }
            } else if seen.insert(text.clone()) {
                entries.push(Entry {
                    key: text,
                    key_span: key.span,
                    value,
                });
            } else {
                self.mistakes.push(Mistake::new(
                    &key.span,
                    format!("duplicate name: `{text}` is given twice"),
                    "rename or remove one of them",
                ));
            }
        }
        merged.retain(|entry| seen.insert(entry.key.clone()));
        merged.append(&mut entries);
        Ok(merged)
    }
}
