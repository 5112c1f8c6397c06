//! The cache: files named by their content, and records named by what made them.
//!
//! [`Cache`] is what a command opens. [`Store`] is the share of it that workers use too: files and
//! task records. [`Ingredients`] give a stage's key, and [`Recipe`] those of its plan and its
//! tasks. `docs/cache.md` gives the layout on disk.
//!
//! | Module | Its job |
//! |---|---|
//! | `key`, `version`, `reasons`, `columns` | What goes into a key, and words for why one has changed |
//! | `records`, `envelope` | What is remembered of a stage or a task, and how it is stored |
//! | `layout`, `lease` | The names on disk, and the folders that a process holds by a lock |
//! | `store`, `cache` | Reading and writing all that |
//! | `output`, `read`, `whole_files` | Writing and reading a table's rows |
//! | `report`, `history` | What a run did, and past runs |
//! | `gc` | Freeing space |

mod cache;
mod columns;
mod envelope;
mod gc;
mod history;
mod key;
mod layout;
mod lease;
mod output;
mod read;
mod reasons;
mod records;
mod report;
mod store;
mod version;
mod whole_files;

pub use crate::cache::Cache;
pub use crate::columns::{ColumnHashes, SeenInput};
pub use crate::gc::Swept;
pub use crate::history::PastRun;
pub use crate::key::{Ingredients, Recipe};
pub use crate::lease::Lease;
pub use crate::output::OutputWriter;
pub use crate::records::{
    Head, Object, Params, StageRecord, TaskRecord, objects_of, published_objects,
};
pub use crate::report::{PartCounts, PublishedFile, RunState, StageReport};
pub use crate::store::{Folders, PendingFile, Retention, Store};
pub use crate::version::EngineVersion;
