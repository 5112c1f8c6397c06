//! From the bytes of a pipeline file to its params, plugins and stages.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use serde_json::Value;
use taxiway_sdk::{Error, did_you_mean};
use taxiway_system::OnFile;

use crate::entry::{StageEntry, Word, entries_of, unknown_key};
use crate::error::{ErrorKind, PipelineError, PipelineText, SpannedError};
use crate::params::Params;
use crate::yaml::{self, Content, Entry, Node};

/// The version of the pipeline file.
pub(crate) const VERSION: u64 = 1;

const TOP_KEYS: [&str; 4] = ["version", "params", "plugins", "stages"];

/// A pipeline file, read but not yet checked against the stages' libraries.
pub struct Pipeline {
    pub source: Arc<PipelineText>,
    /// Each param's final value. One may hold a credential.
    pub params: IndexMap<String, Value>,
    pub plugins: Vec<Word>,
    pub stages: Vec<StageEntry>,
}

impl Pipeline {
    /// Reads a file. `settings` override its params. Errors that leave the rest readable go into
    /// `errors`.
    pub fn read(
        path: &Path,
        settings: &[(String, String)],
        errors: &mut Vec<SpannedError>,
    ) -> Result<Self, PipelineError> {
        let source = PipelineText {
            name: path.display().to_string(),
            text: read_text(path).map_err(PipelineError::usage)?,
        };
        Self::parse(source, settings, errors)
    }

    /// As [`Self::read`], from text.
    pub fn parse(
        mut source: PipelineText,
        settings: &[(String, String)],
        errors: &mut Vec<SpannedError>,
    ) -> Result<Self, PipelineError> {
        source.text = yaml::with_plain_line_ends(&source.text);
        let source = Arc::new(source);
        let root = read_root(&source.text, errors)
            .map_err(|error| PipelineError::in_file(ErrorKind::Invalid, &source, vec![error]))?;

        let declared = section(&root, "params", errors);
        let mut params =
            Params::new(&source.text, declared, settings).map_err(PipelineError::usage)?;
        let values = params.expand_all(errors);
        let plugins = read_plugins(&root, &mut params, errors);
        let stages = read_stages(&root, &mut params, errors);
        Ok(Self {
            source,
            params: values,
            plugins,
            stages,
        })
    }
}

fn read_text(path: &Path) -> Result<String, Error> {
    let mut bytes = Vec::new();
    // One byte more than the limit shows that it is passed, without reading an endless file.
    let read = File::open(path)
        .and_then(|file| file.take(yaml::MOST_BYTES + 1).read_to_end(&mut bytes))
        .cannot("read", path);
    if let Err(error) = read {
        return Err(error
            .hint("name the pipeline file with -f, or start a project with `taxiway init DIR`"));
    }

    let name = path.display();
    if bytes.len() as u64 > yaml::MOST_BYTES {
        let message = format!("{name} is too large: the limit for a pipeline file is 1 MiB");
        return Err(Error::new(message).hint("is it the right file?"));
    }
    decode(bytes)
        .ok_or_else(|| Error::new(format!("{name} is not UTF-8 text")).hint("save it as UTF-8"))
}

/// Text from UTF-8, or from the UTF-16 that Windows tools save.
fn decode(bytes: Vec<u8>) -> Option<String> {
    let text = match bytes[..] {
        [0xFF, 0xFE, ..] => from_utf16(&bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] => from_utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).ok()?,
    };
    // A NUL is the sign of UTF-16 without its mark, or of a file that is not text.
    if text.contains('\0') {
        return None;
    }
    Some(text)
}

fn from_utf16(bytes: &[u8], to_unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, _) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(to_unit).collect();
    String::from_utf16(&units).ok()
}

/// The top map, with its version and its keys checked.
fn read_root(text: &str, errors: &mut Vec<SpannedError>) -> Result<Node, SpannedError> {
    let root = yaml::parse(text, errors)?;
    let Content::Map(entries) = &root.content else {
        let hint = "start with `version: 1` and `stages:`";
        return Err(SpannedError::new(
            &root.span,
            "this is not a pipeline",
            hint,
        ));
    };

    match root.get("version") {
        Some(version) if version.to_json() == VERSION => {}
        Some(version) => {
            let found = version.to_json();
            return Err(SpannedError::new(
                &version.span,
                format!("this taxiway reads pipeline files of version {VERSION}, not {found}"),
                "write `version: 1`, or upgrade taxiway if the file is newer",
            ));
        }
        None => errors.push(SpannedError::new(
            &(0..0),
            "the file does not give its version",
            "add `version: 1` at the top",
        )),
    }

    for entry in entries {
        if !TOP_KEYS.contains(&entry.key.as_str()) {
            errors.push(unknown_key(
                entry,
                did_you_mean(&entry.key, "keys", TOP_KEYS),
            ));
        }
    }
    Ok(root)
}

fn section<'a>(root: &'a Node, key: &str, errors: &mut Vec<SpannedError>) -> &'a [Entry] {
    match root.get(key) {
        Some(node) => entries_of(node, &format!("`{key}`"), errors),
        None => &[],
    }
}

fn read_plugins(root: &Node, params: &mut Params, errors: &mut Vec<SpannedError>) -> Vec<Word> {
    let written = root.get("plugins");
    let Some(plugins) = written.and_then(|plugins| params.fill_in(plugins, errors)) else {
        return Vec::new();
    };
    let paths = plugins.items().iter();
    paths
        .filter_map(|path| Word::read(path, "a path", errors))
        .collect()
}

fn read_stages(
    root: &Node,
    params: &mut Params,
    errors: &mut Vec<SpannedError>,
) -> Vec<StageEntry> {
    let entries = section(root, "stages", errors);
    if entries.is_empty() {
        let span = root
            .entry("stages")
            .map_or(0..0, |entry| entry.key_span.clone());
        errors.push(SpannedError::new(
            &span,
            "the pipeline has no stages",
            "list them by name under `stages:`",
        ));
    }
    let read = |entry| StageEntry::read(entry, params, errors);
    entries.iter().map(read).collect()
}
