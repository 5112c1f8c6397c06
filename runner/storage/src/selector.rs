//! Globs.

use glob::{MatchOptions, Pattern};
use taxiway_sdk::{Error, Result};

/// Chooses among the files below a folder. A folder that matches stands for all that is in it.
pub struct Selector {
    /// One pattern for each step of a path.
    steps: Vec<Pattern>,
}

#[derive(Clone, Copy, PartialEq)]
enum Entry {
    File,
    Folder,
}

impl Selector {
    /// Chooses every file that is not hidden.
    pub fn all() -> Self {
        Self { steps: Vec::new() }
    }

    /// The part of a path before its first step with a wildcard, and a selector for the rest.
    pub fn split(text: &str) -> Result<(&str, Self)> {
        let (root, pattern) = text.split_at(Self::fixed_start(text).len());

        let mut steps = Vec::new();
        for step in steps_of(pattern) {
            let step = Pattern::new(step).map_err(|error| {
                Error::new(format!("{text} is not a valid glob: {}", error.msg))
                    .hint("use `*`, `?`, `[a-z]` and `**`")
            })?;
            steps.push(step);
        }
        Ok((root, Self { steps }))
    }

    /// The part of a path before its first step with a wildcard.
    pub fn fixed_start(text: &str) -> &str {
        let Some(wildcard) = text.find(['*', '?', '[']) else {
            return text;
        };
        let end = text[..wildcard].rfind('/').map_or(0, |slash| slash + 1);
        &text[..end]
    }

    pub fn has_wildcards(&self) -> bool {
        !self.steps.is_empty()
    }

    /// Whether the file of this name, relative to the root, is chosen.
    pub fn chooses(&self, name: &str) -> bool {
        matches(&self.steps, &steps_of(name), Entry::File)
    }

    /// Whether this entry, or a file below it, could be chosen.
    pub fn may_lead_to_a_file(&self, name: &str) -> bool {
        matches(&self.steps, &steps_of(name), Entry::Folder)
    }
}

/// In `run[1]/*.csv` the brackets may be part of a name. This is the glob that takes them so.
pub fn with_plain_brackets(glob: &str) -> Option<String> {
    let may_differ = glob.contains('[') && glob.contains(['*', '?']);
    may_differ.then(|| glob.replace('[', "[[]"))
}

/// A store's keys `a//b` and `a/./b` are matched as `a/b` is.
fn steps_of(path: &str) -> Vec<&str> {
    let steps = path.split('/');
    steps.filter(|step| !["", "."].contains(step)).collect()
}

/// Other tools keep their own files beside the data under such names: `.crc`, `_SUCCESS`.
fn is_hidden(name: &str) -> bool {
    name.starts_with(['.', '_']) && name != ".."
}

fn matches(steps: &[Pattern], names: &[&str], entry: Entry) -> bool {
    let Some((step, later_steps)) = steps.split_first() else {
        return !names.iter().any(|name| is_hidden(name));
    };
    let Some((name, names_below)) = names.split_first() else {
        return entry == Entry::Folder;
    };
    if step.as_str() == "**" {
        // It stands for no step, or for this one and perhaps more.
        return matches(later_steps, names, entry)
            || (!is_hidden(name) && matches(steps, names_below, entry));
    }
    // A hidden name is found only by a pattern that spells out its first character.
    let is_visible = !is_hidden(name) || is_hidden(step.as_str());
    is_visible
        && step.matches_with(name, MatchOptions::new())
        && matches(later_steps, names_below, entry)
}
