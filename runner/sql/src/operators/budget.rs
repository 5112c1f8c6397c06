//! The memory that a query, or one of its steps, may use.

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::disk_manager::{DiskManagerBuilder, DiskManagerMode};
use datafusion::execution::memory_pool::GreedyMemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::SessionConfig;
use taxiway_sdk::BATCH_ROWS;

/// What a batch would take if every row were the widest. A few are under way at a time, and no
/// budget counts them.
const BATCH_BYTES: usize = 16 << 20;
/// A step gets at least this, however small the budget. With less it would do nothing but spill.
pub(super) const MIN_SHARE: usize = 8 << 20;
/// Nor does it get more than this: the text of one column in memory cannot pass 2 GiB.
const MAX_SHARE: usize = 2 << 30;

/// The rows in a batch. It follows the data alone, because a sum of floats is rounded batch by
/// batch.
pub(crate) fn batch_rows(row_bytes: usize) -> usize {
    (BATCH_BYTES / row_bytes.max(1)).clamp(1, BATCH_ROWS)
}

#[derive(Clone)]
pub(crate) struct Budget {
    /// The bytes to keep to.
    pub memory: usize,
    /// The bytes that a step may take when it has no way to spill.
    pub memory_limit: usize,
    /// The most that a row of the query's tables takes.
    pub row_bytes: usize,
    /// Where rows wait on disk.
    pub folder: PathBuf,
    pub config: SessionConfig,
}

impl Budget {
    /// The share of each of some steps.
    pub(super) fn shared_by(&self, steps: usize) -> Self {
        // Half of the memory is left for batches under way, and for what DataFusion holds without
        // counting it.
        let share = self.memory / 2 / steps.max(1);
        self.with_memory(share.clamp(MIN_SHARE, MAX_SHARE))
    }

    pub(super) fn with_memory(&self, memory: usize) -> Self {
        Self {
            memory,
            ..self.clone()
        }
    }

    pub(super) fn batch_rows(&self) -> usize {
        self.config.batch_size()
    }

    /// A context in which a step fails with `ResourcesExhausted` if it needs more than these
    /// bytes.
    pub(super) fn in_memory(&self, bytes: usize) -> Result<Arc<TaskContext>> {
        let disk = DiskManagerBuilder::default().with_mode(DiskManagerMode::Disabled);
        let environment = RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::new(GreedyMemoryPool::new(bytes.max(MIN_SHARE))))
            .with_disk_manager_builder(disk)
            .build_arc()?;

        let context = TaskContext::default()
            .with_session_config(self.config.clone())
            .with_runtime(environment);
        Ok(Arc::new(context))
    }
}
