//! Freeing the cache, by what is still reachable and by size.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::fs;
use std::path::{Path, PathBuf};

use taxiway_sdk::Result;

use super::store::PINS;
use super::{
    Cache, EXCERPTS, HEADS, Head, Lease, OBJECTS, Object, PIPELINES, PLANS, RUNNING, SCRATCH,
    STAGES, StageRecord, TASKS, TaskRecord, entries, records,
};
use crate::failure::OnFile;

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

impl Cache {
    /// Without `max_size`, keeps only each stage's latest result. With it, keeps the latest results and
    /// then older ones, most recently used first, while they fit. What a running command uses always stays.
    ///
    /// `stages` are the names that this cache's pipeline file has now, if that is known.
    pub fn sweep(
        &self,
        stages: Option<&[&str]>,
        max_size: Option<u64>,
        dry_run: bool,
    ) -> Result<Swept> {
        let (root, mut swept) = (self.root(), Swept::default());
        if self.lease.is_none() {
            return Ok(swept);
        }
        let gate = self.store.gate().cannot("write in", root)?;
        gate.lock().cannot("lock", root)?;

        let files = [OBJECTS, STAGES, TASKS, PLANS, EXCERPTS]
            .iter()
            .flat_map(|kind| entries(&root.join(kind)));
        let files: HashMap<String, (PathBuf, u64)> = files
            .filter_map(|path| Some((ours(&path)?, (path.clone(), size(&path)))))
            .collect();
        let size_of = |names: &HashSet<String>| {
            names
                .iter()
                .filter_map(|name| files.get(name))
                .map(|(_, size)| size)
                .sum::<u64>()
        };

        let mut kept = HashSet::new();
        for folder in entries(&root.join(RUNNING))
            .filter(|folder| self.store.folders.running.as_ref() != Some(folder))
        {
            swept.busy = true;
            kept.extend(
                fs::read_to_string(folder.join(PINS))
                    .unwrap_or_default()
                    .lines()
                    .map(str::to_owned),
            );
        }
        swept.bytes_left = size_of(&kept);
        // Stamps, heads and history are never removed, but they count towards the size.
        let room = max_size.map(|most| {
            most.saturating_sub(size(&root.join(PIPELINES)) + size(&root.join("stamps")))
        });

        let heads = self.heads(stages)?;
        let mut results: Vec<PathBuf> = entries(&root.join(STAGES)).collect();
        let heads_of = |path: &Path| path.file_stem().and_then(|key| heads.get(key.to_str()?));
        results.retain(|path| max_size.is_some() || heads_of(path).is_some());
        results.sort_by_cached_key(|path| {
            Reverse((
                heads_of(path).is_some(),
                fs::metadata(path).and_then(|file| file.modified()).ok(),
            ))
        });
        for path in results {
            let heads = heads_of(&path).map_or(&[][..], Vec::as_slice);
            let mut names = self.reachable(&path)?;
            names.extend(heads.iter().map(|head| format!("{}.json", head.plan)));
            names.retain(|name| !kept.contains(name));
            if room.is_some_and(|room| swept.bytes_left + size_of(&names) > room) {
                swept
                    .evicted
                    .extend(heads.iter().map(|head| head.stage.clone()));
            } else {
                swept.bytes_left += size_of(&names);
                kept.extend(names);
            }
        }

        for (path, bytes) in files
            .iter()
            .filter(|(name, _)| !kept.contains(*name))
            .map(|(_, file)| file)
        {
            (swept.files, swept.bytes) = (swept.files + 1, swept.bytes + bytes);
            if !dry_run {
                fs::remove_file(path).cannot("remove", path)?;
            }
        }
        let unfinished = entries(&root.join(SCRATCH)).filter(|folder| ours(folder).is_some());
        for lease in unfinished.filter_map(|folder| Lease::try_take(&folder)) {
            swept.bytes += size(&lease.folder);
            if !dry_run {
                lease.remove();
            }
        }
        Ok(swept)
    }

    /// The heads of every pipeline file that uses this cache, by key.
    fn heads(&self, stages: Option<&[&str]>) -> Result<HashMap<String, Vec<Head>>> {
        let mut heads: HashMap<String, Vec<Head>> = HashMap::new();
        for pipeline in entries(&self.root().join(PIPELINES)) {
            for path in entries(&pipeline.join(HEADS)) {
                let Some(head) = records::read::<Head>(&path)? else {
                    continue;
                };
                if pipeline != self.pipeline
                    || stages.is_none_or(|stages| stages.contains(&head.stage.as_str()))
                {
                    heads.entry(head.key.clone()).or_default().push(head);
                }
            }
        }
        Ok(heads)
    }

    /// The names of a stage's record and of all that it and its tasks refer to.
    fn reachable(&self, path: &Path) -> Result<HashSet<String>> {
        let Some(record) = records::read::<StageRecord>(path)? else {
            return Ok(HashSet::new());
        };
        let mut names: HashSet<String> = record
            .objects()
            .iter()
            .map(Object::file_name)
            .chain(ours(path))
            .collect();
        for key in &record.tasks {
            let task: Option<TaskRecord> = records::read(&self.record(TASKS, key))?;
            names.extend(
                task.iter()
                    .flat_map(TaskRecord::objects)
                    .map(|object| object.file_name()),
            );
            names.insert(format!("{key}.json"));
        }
        Ok(names)
    }
}

/// A file's name, if it is one that the cache gives. `--cache` may name a folder that holds other things.
fn ours(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_str()?;
    let (stem, extension) = name.split_once('.').unwrap_or((name, ""));
    let is_hash = stem.len() == 32 && stem.bytes().all(|byte| byte.is_ascii_hexdigit());
    (is_hash && ["", "arrow", "json"].contains(&extension)).then(|| name.to_owned())
}

fn size(path: &Path) -> u64 {
    match fs::symlink_metadata(path) {
        Ok(metadata) if metadata.is_dir() => entries(path).map(|entry| size(&entry)).sum(),
        metadata => metadata.map_or(0, |metadata| metadata.len()),
    }
}
