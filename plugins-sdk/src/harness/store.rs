//! The parts and files of a test, in memory. This stands in for the runner's cache.

use std::collections::HashMap;
use std::hash::{BuildHasher, DefaultHasher, Hash, Hasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow_array::RecordBatch;

use crate::table::{Blob, Part, Range};

/// The harness, its outcome and the host of every call all hold the same store.
pub(super) type SharedStore = Arc<Mutex<MemoryStore>>;

#[derive(Default)]
pub(super) struct MemoryStore {
    /// The one batch of each part, by the part's hash.
    batches: HashMap<String, RecordBatch>,
    /// The content of each file, by its hash.
    files: HashMap<String, Arc<Vec<u8>>>,
    /// The content of each open file. A handle is a position in this list.
    open_files: Vec<Arc<Vec<u8>>>,
}

impl MemoryStore {
    /// Keeps a batch as a part, unless it has no rows: no part is empty.
    pub(super) fn add_part(&mut self, batch: &RecordBatch) -> Option<Part> {
        if batch.num_rows() == 0 {
            return None;
        }

        // Tests in one process share any `Shared` static, so a name must never come twice.
        let random = RandomState::new().hash_one(());
        let hash = hex_hash(random);
        self.batches.insert(hash.clone(), batch.clone());

        let bytes = batch.get_array_memory_size() as u64;
        let ranges = batch.columns().iter().map(|column| Range::of(column));
        Some(Part {
            hash,
            shape: String::new(),
            rows: batch.num_rows() as u64,
            bytes,
            memory: bytes,
            ranges: ranges.collect(),
        })
    }

    pub(super) fn batch(&self, part: &Part) -> &RecordBatch {
        &self.batches[&part.hash]
    }

    pub(super) fn add_file(&mut self, content: Arc<Vec<u8>>) -> Blob {
        let blob = Blob {
            hash: hex_hash(&content),
            bytes: content.len() as u64,
        };
        self.files.insert(blob.hash.clone(), content);
        blob
    }

    pub(super) fn file(&self, hash: &str) -> Option<Arc<Vec<u8>>> {
        self.files.get(hash).cloned()
    }

    /// Gives a handle on this content.
    pub(super) fn open(&mut self, content: Arc<Vec<u8>>) -> u64 {
        self.open_files.push(content);
        self.open_files.len() as u64 - 1
    }

    pub(super) fn content(&mut self, handle: u64) -> &mut Arc<Vec<u8>> {
        &mut self.open_files[handle as usize]
    }
}

fn hex_hash(content: impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    content.hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}

pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
