//! The pipeline file: from text to stages, with the place of everything in it.

pub mod options;
mod params;
pub mod schema;
mod yaml;

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use serde_json::Value;
use taxiway_sdk::{Error, Problem, did_you_mean};

use self::params::Params;
use self::yaml::{Entry, Kind, Node};
use crate::failure::{Failure, Mistake, OnFile, Outcome, Source, WRONG};

pub const VERSION: u64 = 1;

pub struct Pipeline {
    pub source: Arc<Source>,
    params: IndexMap<String, Value>,
    pub plugins: Vec<Word>,
    pub stages: Vec<StageEntry>,
}

/// A name or a path, and where it stands.
#[derive(Clone, Debug)]
pub struct Word {
    pub text: String,
    pub span: Range<usize>,
}

/// A stage as the file gives it.
pub struct StageEntry {
    pub name: Word,
    pub uses: Option<Word>,
    pub inputs: Vec<InputEntry>,
    /// `None` if it holds a param that could not be filled in.
    with: Option<Node>,
}

pub struct InputEntry {
    /// `None` where the user named no port.
    pub port: Option<Word>,
    pub from: Word,
}

impl Pipeline {
    /// Reads a file. Mistakes that leave the rest readable go into `mistakes`.
    pub fn read(
        path: &Path,
        settings: &[(String, String)],
        mistakes: &mut Vec<Mistake>,
    ) -> Outcome<Self> {
        let mut bytes = Vec::new();
        let read = File::open(path)
            .and_then(|file| file.take(yaml::MOST_BYTES + 1).read_to_end(&mut bytes));
        read.cannot("read", path).map_err(|error| {
            Failure::usage(
                error.hint(
                    "name the pipeline file with -f, or start a project with `taxiway init DIR`",
                ),
            )
        })?;
        let refuse = |fault: &str, hint| {
            Failure::usage(Error::new(format!("{} {fault}", path.display())).hint(hint))
        };
        if bytes.len() as u64 > yaml::MOST_BYTES {
            return Err(refuse(
                "is too large: the limit for a pipeline file is 1 MiB",
                "is it the right file?",
            ));
        }
        let text = decode(bytes).ok_or_else(|| refuse("is not UTF-8 text", "save it as UTF-8"))?;
        Self::parse(
            Source {
                name: path.display().to_string(),
                text,
            },
            settings,
            mistakes,
        )
    }

    /// The params as they may be stored and shown.
    pub fn shown_params(&self) -> IndexMap<String, Value> {
        let shown = |value: &Value| {
            if crate::storage::holds_secret(&options::plain(value)) {
                "(an address with a credential)".into()
            } else {
                value.clone()
            }
        };
        self.params
            .iter()
            .map(|(name, value)| (name.clone(), shown(value)))
            .collect()
    }

    pub fn parse(
        source: Source,
        settings: &[(String, String)],
        mistakes: &mut Vec<Mistake>,
    ) -> Outcome<Self> {
        let source = Arc::new(source);
        let fatal = |mistake| Failure::in_file(WRONG, &source, vec![mistake]);
        let root = yaml::parse(&source.text, mistakes).map_err(fatal)?;
        if !matches!(root.kind, Kind::Map(_)) {
            return Err(fatal(Mistake::new(
                &root.span,
                "this is not a pipeline",
                "start with `version: 1` and `stages:`",
            )));
        }
        match root.entry("version").map(|entry| &entry.value) {
            Some(version) if version.to_json() == VERSION => {}
            Some(version) => {
                let message = format!(
                    "this taxiway reads pipeline files of version {VERSION}, not {}",
                    version.to_json()
                );
                return Err(fatal(Mistake::new(
                    &version.span,
                    message,
                    "write `version: 1`, or upgrade taxiway if the file is newer",
                )));
            }
            None => mistakes.push(Mistake::new(
                &(0..0),
                "the file does not give its version",
                "add `version: 1` at the top",
            )),
        }
        check_keys(&root, &["version", "params", "plugins", "stages"], mistakes);

        let section = |key| root.entry(key).map(|entry| &entry.value);
        let declared =
            section("params").map_or(&[][..], |params| entries(params, "`params`", mistakes));
        let mut params = Params::new(&source.text, declared, settings).map_err(Failure::usage)?;
        let values = params.expand_all(mistakes);
        let plugins = section("plugins").and_then(|plugins| filled(plugins, &mut params, mistakes));
        let plugins = plugins
            .iter()
            .flat_map(Node::items)
            .filter_map(|item| word(item, "a path", mistakes))
            .collect();
        let stages =
            section("stages").map_or(&[][..], |stages| entries(stages, "`stages`", mistakes));
        if stages.is_empty() {
            let span = root
                .entry("stages")
                .map_or(0..0, |entry| entry.key_span.clone());
            mistakes.push(Mistake::new(
                &span,
                "the pipeline has no stages",
                "list them by name under `stages:`",
            ));
        }
        let stages = stages
            .iter()
            .map(|entry| StageEntry::parse(entry, &mut params, mistakes))
            .collect();
        Ok(Self {
            params: values,
            plugins,
            stages,
            source: source.clone(),
        })
    }
}

/// Text from UTF-8, or from the UTF-16 that Windows tools save, with plain line ends.
fn decode(bytes: Vec<u8>) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16(
            &bytes
                .as_chunks()
                .0
                .iter()
                .copied()
                .map(unit)
                .collect::<Vec<_>>(),
        )
    };
    let text = match bytes[..] {
        [0xFF, 0xFE, ..] => utf16(u16::from_le_bytes).ok()?,
        [0xFE, 0xFF, ..] => utf16(u16::from_be_bytes).ok()?,
        _ => String::from_utf8(bytes).ok()?,
    };
    // The parser would take a NUL for the end of the file.
    (!text.contains('\0')).then(|| {
        text.trim_start_matches('\u{FEFF}')
            .replace("\r\n", "\n")
            .replace('\r', "\n")
    })
}

fn entries<'a>(node: &'a Node, what: &str, mistakes: &mut Vec<Mistake>) -> &'a [Entry] {
    match &node.kind {
        Kind::Map(entries) => return entries,
        _ if node.is_null() => {}
        _ => mistakes.push(Mistake::new(
            &node.span,
            format!("{what} must be a map"),
            "write `name: value` pairs, without dashes",
        )),
    }
    &[]
}

fn check_keys(node: &Node, known: &[&str], mistakes: &mut Vec<Mistake>) {
    for entry in entries(node, "a stage", mistakes)
        .iter()
        .filter(|entry| !known.contains(&entry.key.as_str()))
    {
        let mut hint = did_you_mean(&entry.key, "keys", known);
        if known.contains(&"with") && taxiway_sdk::nearest(&entry.key, known).is_none() {
            hint += "; a stage's options go under `with`";
        }
        mistakes.push(Mistake::new(
            &entry.key_span,
            format!("unknown key `{}`", entry.key),
            hint,
        ));
    }
}

fn filled(node: &Node, params: &mut Params, mistakes: &mut Vec<Mistake>) -> Option<Node> {
    let mut node = node.clone();
    params.substitute(&mut node, mistakes).then_some(node)
}

fn word(node: &Node, what: &str, mistakes: &mut Vec<Mistake>) -> Option<Word> {
    let text = node.text().filter(|text| !text.is_empty());
    if text.is_none() {
        mistakes.push(Mistake::new(
            &node.span,
            format!("expected {what}"),
            "write it as one plain value",
        ));
    }
    text.map(|text| Word {
        text: text.to_owned(),
        span: node.span.clone(),
    })
}

impl StageEntry {
    fn parse(entry: &Entry, params: &mut Params, mistakes: &mut Vec<Mistake>) -> Self {
        let name = Word {
            text: entry.key.clone(),
            span: entry.key_span.clone(),
        };
        if name.text.is_empty()
            || !name
                .text
                .chars()
                .all(|c| c.is_alphanumeric() || c == '_' || c == '-')
        {
            mistakes.push(Mistake::new(
                &name.span,
                format!("`{}` cannot name a stage", name.text),
                "use letters, digits, `_` and `-`",
            ));
        }
        check_keys(&entry.value, &["uses", "inputs", "with"], mistakes);
        if entry.value.entry("uses").is_none() {
            let message = format!("stage `{}` does not say what it uses", name.text);
            mistakes.push(Mistake::new(
                &name.span,
                message,
                "add `uses:` with one of the names that `taxiway stages` lists",
            ));
        }
        let [uses, inputs, with] =
            ["uses", "inputs", "with"].map(|key| match entry.value.entry(key) {
                Some(entry) => filled(&entry.value, params, mistakes),
                None => (key == "with").then(|| Node {
                    span: name.span.clone(),
                    kind: Kind::Map(Vec::new()),
                }),
            });
        let uses = uses.and_then(|uses| word(&uses, "the name of a kind of stage", mistakes));
        let mut input = |port, from: &Node| {
            Some(InputEntry {
                port,
                from: word(from, "the name of a stage", mistakes)?,
            })
        };
        let inputs = match &inputs {
            Some(Node {
                kind: Kind::Map(ports),
                ..
            }) => ports
                .iter()
                .filter_map(|port| {
                    input(
                        Some(Word {
                            text: port.key.clone(),
                            span: port.key_span.clone(),
                        }),
                        &port.value,
                    )
                })
                .collect(),
            inputs => inputs
                .iter()
                .flat_map(Node::items)
                .filter_map(|from| input(None, from))
                .collect(),
        };
        Self {
            name,
            uses,
            inputs,
            with,
        }
    }

    /// One of this stage's problems, underlined at the option that it names, or else at the stage's name.
    pub fn mistake(&self, problem: Problem, source: &Source) -> Mistake {
        let span = self
            .place_of(&problem, &source.text)
            .unwrap_or_else(|| self.name.span.clone());
        Mistake {
            message: format!("stage `{}`: {}", self.name.text, problem.message),
            hint: problem.hint,
            span: Some(span),
        }
    }

    fn place_of(&self, problem: &Problem, source: &str) -> Option<Range<usize>> {
        let (mut node, mut key) = (self.with.as_ref()?, None);
        let mut place = None;
        for step in &problem.option {
            (node, key) = match (
                node.entry(step),
                step.parse()
                    .ok()
                    .and_then(|index: usize| node.items().get(index)),
            ) {
                (Some(entry), _) => (&entry.value, Some(&entry.key_span)),
                (None, Some(item)) => (item, None),
                // A name in a list that could also have been written as a map.
                (None, None) => match node.items().iter().find(|item| item.text() == Some(step)) {
                    Some(item) => (item, None),
                    None => return place,
                },
            };
            let is_long = node.text().is_none()
                && source
                    .get(node.span.clone())
                    .is_some_and(|text| text.contains('\n'));
            place = Some(key.filter(|_| is_long).unwrap_or(&node.span).clone());
        }
        let within = problem
            .span
            .and_then(|(start, end)| find_within(node, start..end, source));
        key.filter(|_| problem.on_key).cloned().or(within).or(place)
    }
}

/// Where some bytes of a scalar's value stand in the file. Quotes, folding and params all shift them,
/// so the same occurrence of the same text is looked for.
fn find_within(node: &Node, bytes: Range<usize>, source: &str) -> Option<Range<usize>> {
    let (value, written) = (node.text()?, source.get(node.span.clone())?);
    let needle = value
        .get(bytes.clone())
        .filter(|needle| !needle.trim().is_empty())?;
    let earlier = value[..bytes.start].matches(needle).count();
    let (at, _) = written.match_indices(needle).take(earlier + 1).last()?;
    Some(node.span.start + at..node.span.start + at + needle.len())
}
