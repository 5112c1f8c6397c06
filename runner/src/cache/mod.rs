//! The cache: files named by their content, and records named by what made them.
//! `docs/cache.md` gives the layout.

mod engine;
mod excerpts;
pub mod gc;
pub mod history;
mod key;
mod lease;
mod records;
mod stamps;
mod store;

use std::fs;
use std::io::Write;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;
use taxiway_sdk::{Error, Plan, Result};

#[cfg(feature = "cluster")]
pub use self::engine::Engine;
pub use self::excerpts::Excerpts;
pub use self::key::{Ingredients, Recipe};
pub use self::lease::Lease;
pub use self::records::{Head, Object, Params, StageRecord, TaskRecord, objects_of};
pub use self::stamps::{Stamp, Stamps};
pub use self::store::{Draft, Folders, Store};
use crate::failure::OnFile;
use crate::platform;
use crate::storage::resolved;

/// The version of the layout and of every record in it.
const VERSION: u32 = 1;
const FORMAT: &str = "cache.json";
const OBJECTS: &str = "objects";
const STAGES: &str = "stages";
const TASKS: &str = "tasks";
const PLANS: &str = "plans";
const EXCERPTS: &str = "excerpts";
const PIPELINES: &str = "pipelines";
const HEADS: &str = "heads";
/// One folder for each running command: files being written, and the names of what it uses.
const RUNNING: &str = "running";
/// One folder for each unfinished stage: results that it needs only while it runs.
const SCRATCH: &str = "scratch";

/// A cache as one command on one pipeline file uses it.
pub struct Cache {
    pub store: Arc<Store>,
    /// The folder for this pipeline file's heads and history.
    pipeline: PathBuf,
    lease: Option<Lease>,
}

impl Cache {
    /// Opens a cache, and makes it if `create` is set. One that does not exist reads as empty.
    pub fn open(root: &Path, pipeline_file: &Path, create: bool) -> Result<Self> {
        let root = resolved(root);
        let marker = root.join(FORMAT);
        let format = format!("{{\"format\":\"taxiway cache\",\"version\":{VERSION}}}\n");
        let found = fs::read_to_string(&marker).unwrap_or_default();
        refuse_newer(&marker, &found)?;
        if create && found != format {
            if !root.exists() {
                write_aside(&root.join(".gitignore"), b"*\n")?;
            }
            write_aside(&marker, format.as_bytes())?;
        }
        let lease = match marker.exists().then(|| begin(&root)) {
            Some(Err(error)) if create => return Err(error),
            // A cache that cannot be written to can still be read.
            lease => lease.and_then(Result::ok),
        };
        let running = lease.as_ref().map(|lease| lease.folder.clone());
        let pipeline = root
            .join(PIPELINES)
            .join(name_for(&route(&root, &resolved(pipeline_file))));
        Ok(Self {
            store: Arc::new(Store::new(Folders {
                root,
                running,
                scratch: None,
            })),
            pipeline,
            lease,
        })
    }

    pub fn root(&self) -> &Path {
        &self.store.folders.root
    }

    /// A stage's record, whether or not its files are still whole.
    pub fn stage(&self, key: &str) -> Result<Option<StageRecord>> {
        self.store.pin([format!("{key}.json")]);
        records::read(&self.record(STAGES, key))
    }

    /// A stage's record, if all its files are whole.
    pub fn whole_stage(&self, key: &str) -> Result<Option<StageRecord>> {
        Ok(self
            .stage(key)?
            .filter(|record| self.store.are_whole(&record.objects())))
    }

    pub fn save_stage(&self, key: &str, record: &StageRecord) -> Result<()> {
        records::write(&self.record(STAGES, key), record)
    }

    pub fn plan(&self, key: &str) -> Result<Option<Plan>> {
        records::read(&self.record(PLANS, key))
    }

    /// Keeps a plan, so that a rerun need not read even the heads of its files.
    pub fn save_plan(&self, key: &str, plan: &Plan) -> Result<()> {
        records::write(&self.record(PLANS, key), plan)
    }

    pub fn head(&self, stage: &str) -> Result<Option<Head>> {
        records::read(&self.head_path(stage))
    }

    /// The result that a stage had last.
    pub fn last(&self, stage: &str) -> Result<Option<StageRecord>> {
        self.head(stage)?
            .map_or(Ok(None), |head| self.stage(&head.key))
    }

    pub fn set_head(&self, head: &Head) -> Result<()> {
        // The time of a record is when it was last used, which is what `gc` goes by.
        let _ = fs::File::open(self.record(STAGES, &head.key))
            .and_then(|file| file.set_modified(std::time::SystemTime::now()));
        if self.head(&head.stage)?.as_ref() == Some(head) {
            return Ok(());
        }
        records::write(&self.head_path(&head.stage), head)
    }

    /// Takes the right to compute a stage, waiting for any other run that is at it.
    pub fn claim(&self, key: &str, on_wait: impl Fn()) -> Result<Lease> {
        Lease::take(&self.root().join(SCRATCH).join(key), on_wait)
    }

    /// Removes what this command had in progress. Dropping the cache does the same.
    pub fn close(&self) {
        if let Some(lease) = &self.lease {
            let _ = self.store.stamps.compact();
            lease.remove();
        }
    }

    fn record(&self, kind: &str, key: &str) -> PathBuf {
        record_path(self.root(), kind, key)
    }

    fn head_path(&self, stage: &str) -> PathBuf {
        self.pipeline
            .join(HEADS)
            .join(name_for(Path::new(stage)) + ".json")
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        self.close();
    }
}

fn record_path(root: &Path, kind: &str, key: &str) -> PathBuf {
    root.join(kind).join(format!("{key}.json"))
}

/// Clears up after commands that were killed, and takes a folder for this one.
fn begin(root: &Path) -> Result<Lease> {
    let running = root.join(RUNNING);
    entries(&running)
        .filter_map(|folder| Lease::try_take(&folder))
        .for_each(|lease| lease.remove());
    let name = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), std::process::id());
    Lease::take(&running.join(format!("{name:016x}")), || {})
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
}

/// The way from the cache to a pipeline file. It stays the same when a project moves with its cache.
fn route(from: &Path, to: &Path) -> PathBuf {
    let shared = from
        .components()
        .zip(to.components())
        .take_while(|(a, b)| a == b)
        .count();
    from.components()
        .skip(shared)
        .map(|_| Component::ParentDir)
        .chain(to.components().skip(shared))
        .collect()
}

/// A file name that is safe on any file system, whatever the letter case or length of the original.
fn name_for(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let readable: String = name
        .chars()
        .filter(|c| c.is_ascii_alphanumeric() || "_-.".contains(*c))
        .take(40)
        .collect();
    format!(
        "{readable}-{}",
        &blake3::hash(path.as_os_str().as_encoded_bytes()).to_hex()[..16]
    )
}

fn refuse_newer(path: &Path, text: &str) -> Result<()> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }
    match serde_json::from_str(text) {
        Ok(Versioned { version }) if version > u64::from(VERSION) => Err(Error::new(format!(
            "{} was written by a newer taxiway: its format has version {version}, and this one reads up to {VERSION}",
            path.display()
        ))
        .hint("upgrade taxiway, or use another cache with --cache")),
        _ => Ok(()),
    }
}

/// A file beside its final place, for `persist` to rename once it is whole.
pub fn aside(folder: &Path) -> Result<tempfile::NamedTempFile> {
    let create = || {
        tempfile::Builder::new()
            .permissions(platform::ordinary_permissions())
            .tempfile_in(folder)
    };
    create()
        .or_else(|_| fs::create_dir_all(folder).and_then(|()| create()))
        .cannot("write in", folder)
}

/// Replaces a small file in one step. It is not synced: a record has a checksum, and is made again if lost.
pub fn write_aside(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut file = aside(path.parent().unwrap_or(Path::new(".")))?;
    file.as_file_mut()
        .write_all(bytes)
        .and_then(|()| Ok(file.persist(path)?))
        .map(drop)
        .cannot("write", path)
}
