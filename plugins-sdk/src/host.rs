//! The services that a stage is lent. The runner and the test harness each provide them.

use arrow_array::{RecordBatch, RecordBatchReader};
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::combination::Combination;
use crate::error::{Error, Result};
use crate::layout::Layout;
use crate::table::{Blob, File, Part, Table};
use crate::task::{Done, Task};

/// A stream of record batches.
pub type Batches = Box<dyn RecordBatchReader + Send>;

/// One read-only SQL query over named tables.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Query {
    /// The text.
    pub sql: String,
    /// The tables that it may name.
    pub tables: IndexMap<String, Table>,
}

/// What planning a [`Query`] shows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct QueryPlan {
    /// The columns of the result.
    pub schema: Layout,
    /// The table whose parts may be queried one at a time, if each result row depends on one of its
    /// rows and on nothing else.
    pub row_wise: Option<String>,
    /// The query calls a function such as `now()` or `random()`.
    pub volatile: bool,
}

/// Which columns a [`Query`] needs, and which it only passes on.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QueryColumns {
    /// For each table, columns that are enough: over these alone the query gives the same result.
    pub reads: IndexMap<String, Vec<String>>,
    /// For each column of the result, the column that it repeats, if it does. This is `None` unless
    /// the result has exactly the rows of its [row-wise](QueryPlan::row_wise) table.
    pub passed_on: Option<Vec<Option<String>>>,
    /// With `passed_on`: over these columns alone, the query gives each of the other columns of its
    /// result, under the same name.
    pub computed_from: Vec<String>,
}

/// Bytes that a stage may read.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Readable {
    /// One of the user's files.
    File(File),
    /// A file in the cache.
    Blob(Blob),
}

/// The other side of the ABI. A stage uses it through [`Job`](crate::Job) and
/// [`Planner`](crate::Planner), whose methods document what these do.
pub trait Host: Send + Sync {
    /// Streams the given columns, or all, of a table.
    fn read(&self, table: &Table, columns: Option<&[String]>) -> Result<Batches>;
    /// Plans a query.
    fn plan_sql(&self, query: &Query) -> Result<QueryPlan>;
    /// Runs a query.
    fn sql(&self, query: &Query) -> Result<Batches>;
    /// Adds rows to an output.
    fn write(&self, port: &str, batch: &RecordBatch) -> Result<()>;
    /// Ends an output's current part, and adds these after it.
    fn refer(&self, port: &str, parts: &[Part]) -> Result<()>;
    /// Replaces the planned schema of an output that is still empty.
    fn declare(&self, port: &str, schema: &Layout) -> Result<()>;
    /// Runs tasks, and gives their results in the same order.
    fn run_tasks(&self, tasks: Vec<Task>) -> Result<Vec<Done>>;
    /// Opens a file, and gives a handle.
    fn open(&self, file: &Readable) -> Result<u64>;
    /// Fills `buffer` from `offset`, or as much of it as the file has left.
    fn read_at(&self, handle: u64, offset: u64, buffer: &mut [u8]) -> Result<usize>;
    /// Starts a new file in the cache, and gives a handle.
    fn create(&self) -> Result<u64>;
    /// Adds bytes to a new file.
    fn append(&self, handle: u64, bytes: &[u8]) -> Result<()>;
    /// Completes a new file.
    fn finish(&self, handle: u64) -> Result<Blob>;
    /// Gives up a handle. A new file that was not finished is discarded.
    fn close(&self, handle: u64);

    /// Tells the user what the stage does next.
    fn begin_phase(&self, _name: &str, _tasks: u64) -> Result<()> {
        Ok(())
    }

    /// Makes a table of the columns of others.
    fn combine(&self, _combination: &Combination) -> Result<Table> {
        Err(Error::new("this host cannot combine columns"))
    }

    /// Finds which columns a query needs.
    fn sql_columns(&self, _query: &Query) -> Result<QueryColumns> {
        Err(Error::new("this host cannot tell a query's columns"))
    }

    /// Runs a query as tasks and gives the last of them, or leaves it to one task.
    fn sql_in_tasks(&self, _query: &Query) -> Result<Option<Vec<Done>>> {
        Ok(None)
    }

    /// Does one of those tasks, and gives its result.
    fn sql_task(&self, _task: &Task) -> Result<Value> {
        Err(Error::new("this host does not cut queries into tasks"))
    }
}
