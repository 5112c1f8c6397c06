//! What a caller lends a query.

use std::sync::Arc;

use taxiway_cache::Store;

use crate::warnings::Warnings;

/// What a query may use.
pub struct Resources {
    /// Where its tables are read.
    pub source: TableSource,
    /// The bytes of memory that it should keep to.
    pub memory: u64,
    /// The bytes beyond which a step that cannot spill is refused: the whole budget of the run.
    pub memory_limit: u64,
    /// Collects what the user should know, until the last row has been read.
    pub warnings: Warnings,
}

/// Where a query's tables are read, and who hears of its progress.
#[derive(Clone)]
pub struct TableSource {
    /// Holds the tables' parts. Rows that do not fit in memory wait in its temporary folder.
    pub store: Arc<Store>,
    /// Is called as the tables are read, with the number of rows read since the last call.
    pub on_rows: Arc<dyn Fn(usize) + Send + Sync>,
}
