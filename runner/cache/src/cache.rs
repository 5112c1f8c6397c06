//! A cache as one command on one pipeline file uses it.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use taxiway_sdk::{PlanReply, Result};
use taxiway_system::{entries, resolved, write_aside};

use crate::envelope;
use crate::layout::{self, DOWNLOADS, MARKER, PLANS, RUNNING, SCRATCH, STAGES, VERSION};
use crate::lease::Lease;
use crate::records::{Head, StageRecord};
use crate::store::{Folders, Store};

pub struct Cache {
    pub store: Arc<Store>,
    /// The folder for this pipeline file's heads and history.
    pub(crate) pipeline_folder: PathBuf,
    /// This command's own folder. There is none if the cache is missing or read-only.
    pub(crate) lease: Option<Lease>,
}

impl Cache {
    /// Opens a cache to read from. One that is missing reads as empty, and is not made.
    pub fn open(root: &Path, pipeline_file: &Path) -> Result<Self> {
        let root = resolved(root);
        read_marker(&root)?;
        let mut lease = None;
        if root.join(MARKER).exists() {
            // A cache that cannot be written to can still be read.
            lease = take_running_folder(&root).ok();
        }
        Ok(Self::new(root, pipeline_file, lease))
    }

    /// Opens a cache to write to, and makes it if need be.
    pub fn create(root: &Path, pipeline_file: &Path) -> Result<Self> {
        let root = resolved(root);
        let marker = format!("{{\"format\":\"taxiway cache\",\"version\":{VERSION}}}\n");
        if read_marker(&root)? != marker {
            // A folder that was there before may hold other things, which git should still see.
            if !root.exists() {
                write_aside(&root.join(".gitignore"), b"*\n")?;
            }
            write_aside(&root.join(MARKER), marker.as_bytes())?;
        }
        let lease = take_running_folder(&root)?;
        Ok(Self::new(root, pipeline_file, Some(lease)))
    }

    fn new(root: PathBuf, pipeline_file: &Path, lease: Option<Lease>) -> Self {
        let pipeline_folder = layout::pipeline_folder(&root, &resolved(pipeline_file));
        let downloads = match &lease {
            Some(lease) => lease.folder.join(DOWNLOADS),
            None => std::env::temp_dir().join(format!("taxiway-{DOWNLOADS}-{}", random_name())),
        };
        let folders = Folders {
            root,
            running: lease.as_ref().map(|lease| lease.folder.clone()),
            scratch: None,
            downloads,
        };
        Self {
            store: Arc::new(Store::new(folders)),
            pipeline_folder,
            lease,
        }
    }

    pub fn root(&self) -> &Path {
        &self.store.folders.root
    }

    /// A stage's record, whether or not its files are still whole.
    pub fn stage(&self, key: &str) -> Result<Option<StageRecord>> {
        self.store.pin([layout::record_name(key)]);
        envelope::read(&self.record_path(STAGES, key))
    }

    /// A stage's record, if all its files are whole.
    pub fn whole_stage(&self, key: &str) -> Result<Option<StageRecord>> {
        let record = self.stage(key)?;
        Ok(record.filter(|record| self.store.are_whole(&record.objects())))
    }

    pub fn save_stage(&self, key: &str, record: &StageRecord) -> Result<()> {
        envelope::write(&self.record_path(STAGES, key), record)
    }

    pub fn plan(&self, key: &str) -> Result<Option<PlanReply>> {
        envelope::read(&self.record_path(PLANS, key))
    }

    /// Keeps a plan, so that a rerun need not read even the start of its files.
    pub fn save_plan(&self, key: &str, plan: &PlanReply) -> Result<()> {
        envelope::write(&self.record_path(PLANS, key), plan)
    }

    pub fn head(&self, stage: &str) -> Result<Option<Head>> {
        envelope::read(&layout::head_path(&self.pipeline_folder, stage))
    }

    /// The result that a stage had last.
    pub fn last(&self, stage: &str) -> Result<Option<StageRecord>> {
        match self.head(stage)? {
            Some(head) => self.stage(&head.key),
            None => Ok(None),
        }
    }

    pub fn set_head(&self, head: &Head) -> Result<()> {
        // The time of a record is when it was last used, which is what `gc` goes by.
        if let Ok(record) = File::open(self.record_path(STAGES, &head.key)) {
            let _ = record.set_modified(SystemTime::now());
        }
        if self.head(&head.stage)?.as_ref() == Some(head) {
            return Ok(());
        }
        envelope::write(&layout::head_path(&self.pipeline_folder, &head.stage), head)
    }

    /// Takes the right to compute a stage, waiting for any other run that is at it. The lease's
    /// folder is the stage's scratch.
    pub fn claim(&self, key: &str, on_wait: impl Fn()) -> Result<Lease> {
        Lease::take(&self.root().join(SCRATCH).join(key), on_wait)
    }

    /// Takes over the files that were downloaded while the same command had `earlier` open.
    pub fn adopt_downloads(&self, earlier: &Self) {
        // If they are on another file system, they are only downloaded again.
        let _ = fs::rename(
            &earlier.store.folders.downloads,
            &self.store.folders.downloads,
        );
    }

    /// Removes what this command had in progress. Dropping the cache does the same.
    pub fn close(&self) {
        let _ = fs::remove_dir_all(&self.store.folders.downloads);
        if let Some(lease) = &self.lease {
            let _ = self.store.stamps.compact();
            lease.remove();
        }
    }

    pub(crate) fn record_path(&self, folder: &str, key: &str) -> PathBuf {
        layout::record_path(self.root(), folder, key)
    }
}

impl Drop for Cache {
    fn drop(&mut self) {
        self.close();
    }
}

/// The marker's text, which is empty if there is none. A newer cache is refused.
fn read_marker(root: &Path) -> Result<String> {
    let path = root.join(MARKER);
    let text = fs::read_to_string(&path).unwrap_or_default();
    envelope::refuse_newer(&path, &text)?;
    Ok(text)
}

/// Clears up after commands that were killed, and takes a folder for this one.
fn take_running_folder(root: &Path) -> Result<Lease> {
    let running = root.join(RUNNING);
    for folder in entries(&running) {
        if let Some(abandoned) = Lease::try_take(&folder) {
            abandoned.remove();
        }
    }
    Lease::take(&running.join(random_name()), || {})
}

fn random_name() -> String {
    // A process id alone is not unique where machines share the cache.
    let random = RandomState::new().hash_one(std::process::id());
    format!("{random:016x}")
}
