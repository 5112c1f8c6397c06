//! A stage as the file gives it.

use taxiway_sdk::{Problem, did_you_mean, nearest};

use crate::error::{PipelineText, Span, SpannedError};
use crate::params::Params;
use crate::yaml::{Content, Entry, Node};

const STAGE_KEYS: [&str; 3] = ["uses", "inputs", "with"];

/// A name or a path, and where it stands.
#[derive(Clone, Debug)]
pub struct Word {
    pub text: String,
    pub span: Span,
}

impl Word {
    /// `what` completes "expected ...".
    pub(crate) fn read(node: &Node, what: &str, errors: &mut Vec<SpannedError>) -> Option<Self> {
        let Some(text) = node.text().filter(|text| !text.is_empty()) else {
            let message = format!("expected {what}");
            let hint = "write it as one plain value";
            errors.push(SpannedError::new(&node.span, message, hint));
            return None;
        };
        Some(Self {
            text: text.to_owned(),
            span: node.span.clone(),
        })
    }

    fn key_of(entry: &Entry) -> Self {
        Self {
            text: entry.key.clone(),
            span: entry.key_span.clone(),
        }
    }
}

/// A stage with its params filled in, and not yet checked against its library.
pub struct StageEntry {
    pub name: Word,
    pub uses: Option<Word>,
    pub inputs: Vec<InputEntry>,
    /// `None` if it holds a param that could not be filled in.
    pub(crate) with: Option<Node>,
}

pub struct InputEntry {
    /// `None` where the user named no port.
    pub port: Option<Word>,
    pub from: Word,
}

impl StageEntry {
    pub(crate) fn read(entry: &Entry, params: &mut Params, errors: &mut Vec<SpannedError>) -> Self {
        let name = Word::key_of(entry);
        let body = &entry.value;
        check_name(&name, errors);
        check_stage_keys(body, errors);
        if body.get("uses").is_none() {
            errors.push(SpannedError::new(
                &name.span,
                format!("stage `{}` does not say what it uses", name.text),
                "add `uses:` with one of the names that `taxiway stages` lists",
            ));
        }

        let no_options = Node {
            span: name.span.clone(),
            content: Content::Map(Vec::new()),
        };
        let mut fill_in = |node| params.fill_in(node, errors);
        let uses = body.get("uses").and_then(&mut fill_in);
        let inputs = body.get("inputs").and_then(&mut fill_in);
        let with = fill_in(body.get("with").unwrap_or(&no_options));

        Self {
            name,
            uses: uses.and_then(|uses| Word::read(&uses, "the name of a kind of stage", errors)),
            inputs: inputs.map_or(Vec::new(), |inputs| read_inputs(&inputs, errors)),
            with,
        }
    }

    /// What this stage's library reports, underlined at the option that it names, or else at the
    /// stage's name.
    pub fn underline(&self, problem: Problem, source: &PipelineText) -> SpannedError {
        let span = self.option_span(&problem, &source.text);
        SpannedError {
            message: format!("stage `{}`: {}", self.name.text, problem.message),
            hint: problem.hint,
            span: Some(span.unwrap_or(self.name.span.clone())),
        }
    }

    /// Follows a path of keys and positions into `with`, as far as the file has it.
    fn option_span(&self, problem: &Problem, file: &str) -> Option<Span> {
        let mut node = self.with.as_ref()?;
        let mut key_span = None;
        let mut span = None;
        for step in &problem.option {
            let Some(inner) = step_into(node, step) else {
                return span;
            };
            key_span = node.entry(step).map(|entry| entry.key_span.clone());
            node = inner;

            // A list or a map of many lines is better marked by its key.
            let written = file.get(node.span.clone()).unwrap_or_default();
            let is_long = node.text().is_none() && written.contains('\n');
            let key_if_long = key_span.clone().filter(|_| is_long);
            span = key_if_long.or(Some(node.span.clone()));
        }

        if problem.on_key && key_span.is_some() {
            return key_span;
        }
        let narrowed = problem
            .span
            .and_then(|(start, end)| find_within(node, start..end, file));
        narrowed.or(span)
    }
}

fn check_name(name: &Word, errors: &mut Vec<SpannedError>) {
    let is_allowed = |c: char| c.is_alphanumeric() || c == '_' || c == '-';
    if name.text.is_empty() || !name.text.chars().all(is_allowed) {
        errors.push(SpannedError::new(
            &name.span,
            format!("`{}` cannot name a stage", name.text),
            "use letters, digits, `_` and `-`",
        ));
    }
}

fn check_stage_keys(body: &Node, errors: &mut Vec<SpannedError>) {
    for entry in entries_of(body, "a stage", errors) {
        if STAGE_KEYS.contains(&entry.key.as_str()) {
            continue;
        }
        let mut hint = did_you_mean(&entry.key, "keys", STAGE_KEYS);
        if nearest(&entry.key, STAGE_KEYS).is_none() {
            hint += "; a stage's options go under `with`";
        }
        errors.push(unknown_key(entry, hint));
    }
}

pub(crate) fn unknown_key(entry: &Entry, hint: String) -> SpannedError {
    SpannedError::new(
        &entry.key_span,
        format!("unknown key `{}`", entry.key),
        hint,
    )
}

/// The entries of a map. `what` completes "... must be a map", and null is an empty one.
pub(crate) fn entries_of<'a>(
    node: &'a Node,
    what: &str,
    errors: &mut Vec<SpannedError>,
) -> &'a [Entry] {
    if let Content::Map(entries) = &node.content {
        return entries;
    }
    if !node.is_null() {
        errors.push(SpannedError::new(
            &node.span,
            format!("{what} must be a map"),
            "write `name: value` pairs, without dashes",
        ));
    }
    &[]
}

/// `inputs` is one name, a list of names, or a map from port to name.
fn read_inputs(node: &Node, errors: &mut Vec<SpannedError>) -> Vec<InputEntry> {
    let written: Vec<(Option<Word>, &Node)> = match &node.content {
        Content::Map(ports) => ports
            .iter()
            .map(|port| (Some(Word::key_of(port)), &port.value))
            .collect(),
        _ => node.items().iter().map(|from| (None, from)).collect(),
    };
    let mut inputs = Vec::new();
    for (port, from) in written {
        if let Some(from) = Word::read(from, "the name of a stage", errors) {
            inputs.push(InputEntry { port, from });
        }
    }
    inputs
}

/// A step is a key, a position, or a name in a list that could also have been written as a map.
fn step_into<'a>(node: &'a Node, step: &str) -> Option<&'a Node> {
    let items = node.items();
    let by_position = || items.get(step.parse::<usize>().ok()?);
    let by_name = || items.iter().find(|item| item.text() == Some(step));
    node.get(step).or_else(by_position).or_else(by_name)
}

/// Where some bytes of a scalar's value stand in the file. Quotes, folding and params all shift
/// them, so the same occurrence of the same text is looked for.
fn find_within(node: &Node, bytes: Span, file: &str) -> Option<Span> {
    let value = node.text()?;
    let wanted = value.get(bytes.clone())?;
    if wanted.trim().is_empty() {
        return None;
    }
    let earlier_occurrences = value[..bytes.start].matches(wanted).count();

    let written = file.get(node.span.clone())?;
    let occurrences = written.match_indices(wanted);
    let (offset, _) = occurrences.take(earlier_occurrences + 1).last()?;
    let start = node.span.start + offset;
    Some(start..start + wanted.len())
}
