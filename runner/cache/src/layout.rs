//! The names of the cache's files and folders.

use std::path::{Component, Path, PathBuf};

/// The version of the layout and of every record in it. In version 1 each part is one file. Its
/// records are read as they are, and may lie beside later ones.
pub const VERSION: u32 = 2;

/// Marks a folder as a cache, and holds its version.
pub const MARKER: &str = "cache.json";
pub const STAMPS: &str = "stamps";
/// Pinning holds this file's lock shared, and `gc` holds it alone.
pub const GATE: &str = "gate";

pub const OBJECTS: &str = "objects";
pub const STAGES: &str = "stages";
pub const TASKS: &str = "tasks";
pub const PLANS: &str = "plans";
pub const EXCERPTS: &str = "excerpts";

/// One folder for each pipeline file, with its heads and its history.
pub const PIPELINES: &str = "pipelines";
pub const HEADS: &str = "heads";
pub const HISTORY: &str = "history";

/// One folder for each running command: files being written, and its pins.
pub const RUNNING: &str = "running";
/// The names of the files that a command relies on.
pub const PINS: &str = "pins";
/// The files that a command has fetched from the web.
pub const DOWNLOADS: &str = "downloads";
/// One folder for each unfinished stage: results that it needs only while it runs.
pub const SCRATCH: &str = "scratch";

pub fn record_name(key: &str) -> String {
    format!("{key}.json")
}

/// `folder` is [`STAGES`], [`TASKS`] or [`PLANS`].
pub fn record_path(root: &Path, folder: &str, key: &str) -> PathBuf {
    root.join(folder).join(record_name(key))
}

/// Both paths must be resolved.
pub fn pipeline_folder(root: &Path, pipeline_file: &Path) -> PathBuf {
    // The way from the cache to the file stays the same when a project moves with its cache.
    let route = relative_path(root, pipeline_file);
    root.join(PIPELINES).join(safe_name(&route))
}

pub fn head_path(pipeline_folder: &Path, stage: &str) -> PathBuf {
    let name = safe_name(Path::new(stage));
    pipeline_folder.join(HEADS).join(record_name(&name))
}

fn relative_path(from: &Path, to: &Path) -> PathBuf {
    let steps = from.components().zip(to.components());
    let shared = steps.take_while(|(a, b)| a == b).count();
    let up = from.components().skip(shared).map(|_| Component::ParentDir);
    let down = to.components().skip(shared);
    up.chain(down).collect()
}

/// A file name that is safe on any file system, whatever the letter case or length of the original.
fn safe_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_safe = |c: &char| c.is_ascii_alphanumeric() || "_-.".contains(*c);
    let readable: String = name.chars().filter(is_safe).take(40).collect();
    let hash = blake3::hash(path.as_os_str().as_encoded_bytes()).to_hex();
    format!("{readable}-{}", &hash[..16])
}

/// A file's name, if it is one that the cache gives. `--cache` may name a folder that holds other
/// things.
pub fn name_if_ours(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_str()?;
    let (stem, extension) = name.split_once('.').unwrap_or((name, ""));
    let is_hash = stem.len() == 32 && stem.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_ours = is_hash && ["", "arrow", "json"].contains(&extension);
    is_ours.then(|| name.to_owned())
}
