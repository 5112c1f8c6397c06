//! A running stage's handle on the runner.

use std::io::Write;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::Schema;
use indexmap::IndexMap;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::combination::Combination;
use crate::describe::{IN, OUT};
use crate::error::{Error, Result};
use crate::host::{Batches, Host, Query, QueryColumns, QueryPlan, Readable};
use crate::layout::Layout;
use crate::report::Section;
use crate::streams::{FileReader, FileWriter};
use crate::table::{Blob, File, Part, Table};
use crate::task::{ABANDONED, Call, Done, Notes, Publication, SQL_TASK, Task};

/// What [`Stage::run`](crate::Stage::run) and [`Stage::task`](crate::Stage::task) work through.
/// In `run` the inputs and outputs are the stage's; in `task` they are that task's.
pub struct Job {
    call: Call,
    host: Arc<dyn Host>,
    notes: Mutex<Notes>,
}

/// # Reading
impl Job {
    /// The table at an input.
    pub fn input(&self, port: &str) -> Result<&Table> {
        self.call
            .inputs
            .get(port)
            .ok_or_else(|| Error::new(format!("nothing is connected to the input `{port}`")))
    }

    /// The tables at all connected inputs.
    pub fn inputs(&self) -> &IndexMap<String, Table> {
        &self.call.inputs
    }

    /// Streams a table's rows, in order.
    pub fn read(&self, table: &Table) -> Result<Batches> {
        self.host.read(table, None)
    }

    /// Streams some columns, in the order given. The others cost nothing.
    pub fn read_columns(&self, table: &Table, columns: &[impl AsRef<str>]) -> Result<Batches> {
        let columns: Vec<String> = columns
            .iter()
            .map(|name| name.as_ref().to_owned())
            .collect();
        self.host.read(table, Some(&columns))
    }

    /// Streams the result of a query. It runs on this thread, within
    /// [`task_memory`](Self::task_memory), and gives its rows in the same order each time.
    pub fn sql(&self, sql: &str, tables: &[(&str, &Table)]) -> Result<Batches> {
        self.host.sql(&query(sql, tables))
    }

    /// Plans a query without running it.
    pub fn plan_sql(&self, sql: &str, tables: &[(&str, &Table)]) -> Result<QueryPlan> {
        self.host.plan_sql(&query(sql, tables))
    }

    /// Finds which columns of these tables a query needs, and which it only passes on.
    pub fn sql_columns(&self, sql: &str, tables: &[(&str, &Table)]) -> Result<QueryColumns> {
        self.host.sql_columns(&query(sql, tables))
    }

    /// The files that a [`Source`](crate::Source) option names, in order.
    pub fn files(&self, option: &str) -> &[File] {
        self.call.files.get(option).map_or(&[], Vec::as_slice)
    }

    /// Opens one of [`files`](Self::files).
    pub fn open(&self, file: &File) -> Result<FileReader> {
        FileReader::open(&self.host, &Readable::File(file.clone()))
    }

    /// Opens a file that a task wrote or an input has attached.
    pub fn open_blob(&self, blob: &Blob) -> Result<FileReader> {
        FileReader::open(&self.host, &Readable::Blob(blob.clone()))
    }
}

fn query(sql: &str, tables: &[(&str, &Table)]) -> Query {
    let named_tables = tables
        .iter()
        .map(|&(name, table)| (name.to_owned(), table.clone()));
    Query {
        sql: sql.to_owned(),
        tables: named_tables.collect(),
    }
}

/// # Writing
impl Job {
    /// The planned schema of an output.
    pub fn output(&self, port: &str) -> Result<&Layout> {
        self.call
            .outputs
            .get(port)
            .ok_or_else(|| Error::new(format!("the stage has no output `{port}`")))
    }

    /// Adds rows to an output. The runner cuts them into parts of about a million rows.
    pub fn write(&self, port: &str, batch: &RecordBatch) -> Result<()> {
        self.host.write(port, batch)
    }

    /// Adds rows to an output, given as its planned columns in order.
    pub fn write_columns(&self, port: &str, columns: Vec<ArrayRef>) -> Result<()> {
        let schema = self.output(port)?.schema();
        let batch = RecordBatch::try_new(schema, columns).map_err(|error| {
            Error::from(error).context("the stage wrote a schema other than it declared")
        })?;
        self.write(port, &batch)
    }

    /// Adds existing parts to an output, copying nothing. It ends the part being written, also when
    /// `parts` is empty.
    pub fn refer(&self, port: &str, parts: &[Part]) -> Result<()> {
        self.host.refer(port, parts)
    }

    /// Settles the schema of an output of a [provisional](crate::Plan::provisional) plan, before
    /// anything is added to it. Give tasks the same schema with [`Task::output`].
    pub fn declare(&self, port: &str, schema: &Schema) -> Result<()> {
        self.host.declare(port, &Layout::new(schema))
    }

    /// Starts a file in the cache.
    pub fn create_blob(&self) -> Result<FileWriter> {
        FileWriter::create(&self.host)
    }

    /// Writes a whole file into the cache.
    pub fn save_blob(&self, bytes: &[u8]) -> Result<Blob> {
        let mut file = self.create_blob()?;
        file.write_all(bytes)?;
        file.finish()
    }

    /// Attaches a file to an output, for the stages that read it. Text attached as `summary` is
    /// what `taxiway show` prints in place of a table.
    pub fn attach(&self, port: &str, name: &str, blob: Blob) {
        let mut notes = self.notes();
        let attachments = notes.attachments.entry(port.to_owned()).or_default();
        attachments.insert(name.to_owned(), blob);
    }

    /// Has the runner put a file or a folder where a [`Destination`](crate::Destination) option
    /// says. It does so atomically, and again whenever they are deleted or altered.
    pub fn publish(&self, option: &str, publication: Publication) {
        self.notes().publish.insert(option.to_owned(), publication);
    }
}

/// # Tasks
impl Job {
    /// Runs tasks side by side, or takes them from the cache, and gives their results in order.
    /// Only [`Stage::run`](crate::Stage::run) may call it, as often as it likes.
    pub fn run_tasks(&self, tasks: impl IntoIterator<Item = Task>) -> Result<Vec<Done>> {
        // A task with its schemas and state takes tens of kilobytes on its way, and there may be
        // any number of them.
        const TASKS_PER_REQUEST: usize = 2048;

        let mut tasks = tasks.into_iter().peekable();
        let mut done = Vec::new();
        loop {
            let request = tasks.by_ref().take(TASKS_PER_REQUEST).collect();
            done.extend(self.host.run_tasks(request)?);
            if tasks.peek().is_none() {
                return Ok(done);
            }
        }
    }

    /// Names what [`Stage::run`](crate::Stage::run) does next, such as "iteration 3", and starts the
    /// count of tasks anew. Where the phase has several rounds, `tasks` is about how many they have
    /// together; otherwise 0 will do.
    pub fn begin_phase(&self, name: &str, tasks: usize) -> Result<()> {
        self.host.begin_phase(name, tasks as u64)
    }

    /// Makes finished tasks the stage's own: adds their parts to its outputs, sums their counts and
    /// repeats their warnings, each once.
    pub fn gather(&self, tasks: &[Done]) -> Result<()> {
        for port in self.call.outputs.keys() {
            let mut parts = Vec::new();
            for task in tasks {
                parts.extend_from_slice(task.parts(port));
            }
            self.refer(port, &parts)?;
        }
        self.gather_notes(tasks);
        Ok(())
    }

    /// As [`gather`](Self::gather), without the parts.
    pub fn gather_notes(&self, tasks: &[Done]) {
        for task in tasks {
            for (name, value) in &task.notes.metrics {
                // Only counts can be summed. For any other metric the last task's value stands.
                match value.as_u64() {
                    Some(count) => self.count(name, count),
                    None => self.metric(name, value.clone()),
                }
            }
            for warning in &task.notes.warnings {
                self.warn(warning);
            }
        }
    }

    /// Runs one task for each part of the input [`IN`], and gathers them.
    pub fn map_parts(&self) -> Result<Vec<Done>> {
        let input = self.input(IN)?;
        let tasks = input.each_part().map(|part| Task::new().input(IN, part));
        let done = self.run_tasks(tasks)?;
        self.gather(&done)?;
        Ok(done)
    }

    /// Runs a query on all cores, in as many rounds of tasks as it needs. [`Stage::task`] must
    /// hand each of them to [`sql_task`](Self::sql_task). It gives the last round, whose parts at
    /// [`OUT`](crate::OUT) are the result, ready for [`gather`](Self::gather).
    ///
    /// It gives `None` if the tables are small or the query cannot be cut. Then run it with
    /// [`sql`](Self::sql), in one task of your own.
    ///
    /// [`Stage::task`]: crate::Stage::task
    pub fn sql_in_tasks(&self, sql: &str, tables: &[(&str, &Table)]) -> Result<Option<Vec<Done>>> {
        self.host.sql_in_tasks(&query(sql, tables))
    }

    /// Does this task if [`sql_in_tasks`](Self::sql_in_tasks) made it, and says whether it did.
    pub fn sql_task(&self) -> Result<bool> {
        if self.call.state.get(SQL_TASK).is_none() {
            return Ok(false);
        }
        let task = Task {
            inputs: self.call.inputs.clone(),
            state: self.call.state.clone(),
            ..Task::new()
        };
        self.notes().result = self.host.sql_task(&task)?;
        Ok(true)
    }

    /// This task's [state](Task::state).
    pub fn state<T: DeserializeOwned>(&self) -> Result<T> {
        Ok(T::deserialize(&self.call.state)?)
    }

    /// Hands a small value back to the stage, as JSON. See [`Done::result`].
    pub fn set_result(&self, result: &impl Serialize) -> Result<()> {
        self.notes().result = serde_json::to_value(result)?;
        Ok(())
    }

    /// Says that this task has stopped early, for its stage to give the work out again with more
    /// to go on. It is then not counted among the parts, and the stage must not gather it.
    pub fn abandon(&self) {
        self.metric(ABANDONED, true);
    }

    /// The bytes of memory that all tasks together may use. It is not in the cache key, so it may
    /// change how a result is computed but never the result.
    pub fn memory(&self) -> u64 {
        self.call.memory
    }

    /// One task's share of [`memory`](Self::memory).
    pub fn task_memory(&self) -> u64 {
        self.call.memory / self.call.threads.max(1) as u64
    }
}

/// # Columns
///
/// These copy no rows. With them a task's key holds only the columns that it reads, and a stage
/// that keeps its rows writes only the columns that it makes.
impl Job {
    /// A table of some columns of `table`, in the order given and each once.
    pub fn select(&self, table: &Table, columns: &[impl AsRef<str>]) -> Result<Table> {
        self.host.combine(&Combination::selection(table, columns)?)
    }

    /// Puts columns side by side, as a table of `schema`. Each of `columns` is a position in
    /// `tables` and a name in that table. The tables must have the same number of rows.
    pub fn combine(
        &self,
        schema: &Schema,
        tables: &[&Table],
        columns: Vec<(usize, String)>,
    ) -> Result<Table> {
        self.host
            .combine(&Combination::new(schema, tables, columns))
    }

    /// The columns of the output [`OUT`] that come after those of `kept`.
    pub fn added_schema(&self, kept: &Table) -> Result<Layout> {
        let fields = self.output(OUT)?.fields();
        let added = fields.get(kept.schema.fields().len()..).unwrap_or_default();
        Ok(Layout::new(&Schema::new(added.to_vec())))
    }

    /// As [`gather`](Self::gather), for tasks that together wrote the
    /// [added columns](Self::added_schema) for all rows of `kept`. The output is both side by side.
    pub fn gather_beside(&self, kept: &Table, tasks: &[Done]) -> Result<()> {
        let added = Table::of_tasks(&*self.added_schema(kept)?, tasks, OUT);
        let mut tables = vec![kept];
        if !added.schema.fields().is_empty() {
            tables.push(&added);
        }

        let mut columns = Vec::new();
        for (number, table) in tables.iter().enumerate() {
            let names = table.schema.fields().iter().map(|field| field.name());
            columns.extend(names.map(|name| (number, name.clone())));
        }
        let output = self.combine(self.output(OUT)?, &tables, columns)?;
        self.refer(OUT, &output.parts)?;
        self.gather_notes(tasks);
        Ok(())
    }

    /// As [`map_parts`](Self::map_parts), for a stage whose output is its input and then more
    /// columns. Each task is given only the `needed` columns, and writes only the added ones, with
    /// a row for each of its own.
    pub fn add_columns(&self, needed: &[impl AsRef<str>]) -> Result<Vec<Done>> {
        let input = self.input(IN)?;
        let added = self.added_schema(input)?;
        let template = Task::new().output(OUT, &added);
        let needed = self.select(input, needed)?;
        let tasks = needed
            .each_part()
            .map(|part| template.clone().input(IN, part));
        let done = self.run_tasks(tasks)?;

        // Equal totals are not enough: rows would then stand beside the wrong ones.
        for (task, part) in done.iter().zip(&input.parts) {
            let written: u64 = task.parts(OUT).iter().map(|part| part.rows).sum();
            if written != part.rows && !added.fields().is_empty() {
                let message = format!("it was given {} rows and wrote {written}", part.rows);
                return Err(Error::new(message).hint("this is a bug in the stage; tell its author"));
            }
        }
        self.gather_beside(input, &done)?;
        Ok(done)
    }
}

/// # Reporting
impl Job {
    /// Sets a metric.
    pub fn metric(&self, name: &str, value: impl Into<Value>) {
        self.notes().metrics.insert(name.to_owned(), value.into());
    }

    /// Adds to a metric that counts.
    pub fn count(&self, name: &str, count: u64) {
        let mut notes = self.notes();
        let total = notes.metrics.entry(name.to_owned()).or_default();
        *total = (total.as_u64().unwrap_or(0) + count).into();
    }

    /// The value of a count so far.
    pub fn total(&self, name: &str) -> u64 {
        let notes = self.notes();
        notes.metrics.get(name).and_then(Value::as_u64).unwrap_or(0)
    }

    /// Warns the user. The same words twice are one warning. In `STAGE.port`, the runner puts the
    /// stage's name.
    pub fn warn(&self, warning: impl Into<String>) {
        let warning = warning.into();
        let mut notes = self.notes();
        if !notes.warnings.contains(&warning) {
            notes.warnings.push(warning);
        }
    }

    /// Sets the few words that stand beside the stage in the run's summary, such as "AUC 0.68457".
    pub fn headline(&self, headline: impl Into<String>) {
        self.notes().headline = Some(headline.into());
    }

    /// Adds a section to the report.
    pub fn section(&self, section: Section) {
        self.notes().sections.push(section);
    }
}

impl Job {
    pub(crate) fn new(call: Call, host: Arc<dyn Host>) -> Self {
        Self {
            call,
            host,
            notes: Mutex::default(),
        }
    }

    pub(crate) fn into_notes(self) -> Notes {
        std::mem::take(&mut self.notes())
    }

    fn notes(&self) -> MutexGuard<'_, Notes> {
        self.notes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
