//! Freeing the cache, by what is still reachable and by size.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use taxiway_sdk::Result;
use taxiway_system::{OnFile, entries};

use crate::cache::Cache;
use crate::envelope;
use crate::key::whole_files_key;
use crate::layout::{
    EXCERPTS, HEADS, OBJECTS, PINS, PIPELINES, PLANS, RUNNING, SCRATCH, STAGES, STAMPS, TASKS,
    name_if_ours, record_name,
};
use crate::lease::Lease;
use crate::records::{Head, Object, StageRecord, TaskRecord};

/// What a sweep removed, or would remove.
#[derive(Debug, Default)]
pub struct Swept {
    pub files: u64,
    pub bytes: u64,
    pub bytes_left: u64,
    /// Stages whose latest result had to go to meet the size.
    pub evicted: Vec<String>,
    /// Another command is using the cache.
    pub busy: bool,
}

/// File names, which are unique across the cache's folders because they are hashes.
type Names = HashSet<String>;

/// Every file that a sweep may remove, by name.
struct Inventory(HashMap<String, SizedFile>);

struct SizedFile {
    path: PathBuf,
    bytes: u64,
}

impl Inventory {
    fn of(root: &Path) -> Self {
        let mut files = HashMap::new();
        for folder in [OBJECTS, STAGES, TASKS, PLANS, EXCERPTS] {
            for path in entries(&root.join(folder)) {
                if let Some(name) = name_if_ours(&path) {
                    let bytes = size(&path);
                    files.insert(name, SizedFile { path, bytes });
                }
            }
        }
        Self(files)
    }

    fn bytes_of(&self, names: &Names) -> u64 {
        let files = names.iter().filter_map(|name| self.0.get(name));
        files.map(|file| file.bytes).sum()
    }
}

/// A stage's record that might be kept.
struct Candidate {
    path: PathBuf,
    /// The stages whose latest result it is.
    heads: Vec<Head>,
}

impl Cache {
    /// Without `max_size`, keeps only each stage's latest result. With it, keeps the latest results
    /// and then older ones, most recently used first, while they fit. What a running command uses
    /// always stays.
    ///
    /// `stages` are the names that this cache's pipeline file has now, if that is known.
    pub fn sweep(
        &self,
        stages: Option<&[&str]>,
        max_size: Option<u64>,
        dry_run: bool,
    ) -> Result<Swept> {
        let root = self.root();
        let mut swept = Swept::default();
        if self.lease.is_none() {
            return Ok(swept);
        }
        // No command can pin a file while this lock is held.
        let gate = self.store.gate().cannot("write in", root)?;
        gate.lock().cannot("lock", root)?;

        let inventory = Inventory::of(root);
        let mut kept = Names::new();
        for folder in self.other_commands() {
            swept.busy = true;
            let pins = fs::read_to_string(folder.join(PINS)).unwrap_or_default();
            kept.extend(pins.lines().map(str::to_owned));
        }
        swept.bytes_left = inventory.bytes_of(&kept);

        // Stamps, heads and history are never removed, but they count towards the size.
        let fixed_bytes = size(&root.join(PIPELINES)) + size(&root.join(STAMPS));
        let room = max_size.map(|most| most.saturating_sub(fixed_bytes));
        for Candidate { path, heads } in self.candidates(stages)? {
            if heads.is_empty() && room.is_none() {
                continue;
            }
            let mut names = self.reachable(&path)?;
            names.extend(heads.iter().map(|head| record_name(&head.plan)));
            names.retain(|name| !kept.contains(name));

            let bytes_with_it = swept.bytes_left + inventory.bytes_of(&names);
            if room.is_some_and(|room| bytes_with_it > room) {
                let stages = heads.into_iter().map(|head| head.stage);
                swept.evicted.extend(stages);
            } else {
                swept.bytes_left = bytes_with_it;
                kept.extend(names);
            }
        }

        for (name, file) in &inventory.0 {
            if kept.contains(name) {
                continue;
            }
            swept.files += 1;
            swept.bytes += file.bytes;
            if !dry_run {
                fs::remove_file(&file.path).cannot("remove", &file.path)?;
            }
        }
        swept.bytes += self.sweep_scratch(dry_run);
        Ok(swept)
    }

    /// The folders of the other commands that are using this cache.
    fn other_commands(&self) -> Vec<PathBuf> {
        let mut folders = entries(&self.root().join(RUNNING));
        folders.retain(|folder| self.store.folders.running.as_ref() != Some(folder));
        folders
    }

    /// Every stage record: latest results first, and among equals the most recently used.
    fn candidates(&self, stages: Option<&[&str]>) -> Result<Vec<Candidate>> {
        let mut heads_by_key = self.heads_by_key(stages)?;
        let mut candidates = Vec::new();
        for path in entries(&self.root().join(STAGES)) {
            let key = path.file_stem().unwrap_or_default().to_string_lossy();
            let heads = heads_by_key.remove(&*key).unwrap_or_default();
            candidates.push(Candidate { path, heads });
        }
        candidates.sort_by_cached_key(|candidate| {
            let is_latest = !candidate.heads.is_empty();
            let last_used = fs::metadata(&candidate.path).and_then(|file| file.modified());
            Reverse((is_latest, last_used.ok()))
        });
        Ok(candidates)
    }

    /// The heads of every pipeline file that uses this cache, but for those of stages that this
    /// file no longer has.
    fn heads_by_key(&self, stages: Option<&[&str]>) -> Result<HashMap<String, Vec<Head>>> {
        let mut heads: HashMap<String, Vec<Head>> = HashMap::new();
        for pipeline in entries(&self.root().join(PIPELINES)) {
            let known_stages = stages.filter(|_| pipeline == self.pipeline_folder);
            for path in entries(&pipeline.join(HEADS)) {
                let Some(head) = envelope::read::<Head>(&path)? else {
                    continue;
                };
                if known_stages.is_none_or(|stages| stages.contains(&head.stage.as_str())) {
                    heads.entry(head.key.clone()).or_default().push(head);
                }
            }
        }
        Ok(heads)
    }

    /// The names of a stage's record and of all that it and its tasks refer to.
    fn reachable(&self, path: &Path) -> Result<Names> {
        let mut names = Names::new();
        let Some(record) = envelope::read::<StageRecord>(path)? else {
            return Ok(names);
        };
        names.extend(name_if_ours(path));
        names.extend(record.objects().iter().map(Object::file_name));

        let parts = record.outputs.values().flat_map(|table| &table.parts);
        let copies: Vec<String> = parts.map(whole_files_key).collect();
        for key in record.tasks.iter().chain(&copies) {
            names.insert(record_name(key));
            if let Some(task) = envelope::read::<TaskRecord>(&self.record_path(TASKS, key))? {
                names.extend(task.objects().iter().map(Object::file_name));
            }
        }
        Ok(names)
    }

    /// Removes the scratch of stages that nobody is computing, and gives its size.
    fn sweep_scratch(&self, dry_run: bool) -> u64 {
        let mut bytes = 0;
        for folder in entries(&self.root().join(SCRATCH)) {
            if name_if_ours(&folder).is_some()
                && let Some(abandoned) = Lease::try_take(&folder)
            {
                bytes += size(&folder);
                if !dry_run {
                    abandoned.remove();
                }
            }
        }
        bytes
    }
}

/// The bytes in a file, or in all files below a folder.
fn size(path: &Path) -> u64 {
    match fs::symlink_metadata(path) {
        Ok(found) if found.is_dir() => entries(path).iter().map(|entry| size(entry)).sum(),
        Ok(found) => found.len(),
        Err(_) => 0,
    }
}
