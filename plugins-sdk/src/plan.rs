//! Planning: from options and input schemas to output schemas, before any work.

use std::sync::Arc;

use arrow_schema::Schema;
use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::describe::{IN, OUT};
use crate::error::{Error, Result};
use crate::host::{Host, Query, QueryColumns, QueryPlan, Readable};
use crate::layout::Layout;
use crate::streams::FileReader;
use crate::table::{File, Table};

/// What the runner sends to have a stage planned.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PlanRequest {
    /// The stage's `with:`.
    pub options: Value,
    /// The schema at each connected input.
    pub inputs: IndexMap<String, Layout>,
    /// The files of each [`Source`](crate::Source) option.
    pub files: IndexMap<String, Vec<File>>,
    /// How sure the plan has to be.
    #[serde(default)]
    pub scrutiny: Scrutiny,
}

/// How sure a [provisional](Plan::provisional) plan has to be of its schemas.
///
/// The runner asks for more than the default only when a later stage cannot be planned on the first
/// guess. Without a surer answer it would refuse a pipeline that could have run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scrutiny {
    /// A guess from the starts of the files will do.
    #[default]
    Heads,
    /// The columns' names should be those that the run will give, whatever that takes to read.
    Names,
    /// So should their types.
    Types,
}

/// What a stage will write.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Plan {
    /// The schema of each output.
    pub outputs: IndexMap<String, Layout>,
    /// A shorthand for stages in C: the output `out` is the input `in` and then these columns.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub adds: Option<Layout>,
    /// The schemas are a first guess, which [`Job::declare`](crate::Job::declare) may correct.
    pub provisional: bool,
    /// The options with their defaults filled in, for the cache key. The SDK sets this.
    pub options: Option<Value>,
}

impl Plan {
    /// A plan for the output [`OUT`].
    pub fn new(schema: &Schema) -> Self {
        Self::default().output(OUT, schema)
    }

    /// Adds an output.
    pub fn output(mut self, port: &str, schema: &Schema) -> Self {
        self.outputs.insert(port.to_owned(), Layout::new(schema));
        self
    }

    /// Marks the schemas as a first guess, because they depend on data that planning does not read.
    pub fn provisional(mut self) -> Self {
        self.provisional = true;
        self
    }

    /// Turns `adds` into a full schema.
    pub fn expand(mut self, inputs: &IndexMap<String, Layout>) -> Self {
        let Some(adds) = self.adds.take() else {
            return self;
        };
        let Some(input) = inputs.get(IN) else {
            return self;
        };

        let mut fields = input.fields().to_vec();
        fields.extend_from_slice(adds.fields());
        self.output(OUT, &Schema::new(fields))
    }
}

/// The only columns that a stage reads, at some of its inputs. See
/// [`Stage::reads`](crate::Stage::reads).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Reads(IndexMap<String, Vec<String>>);

impl Reads {
    /// Every column of every input.
    pub fn all() -> Self {
        Self::default()
    }

    /// Only these columns of one input.
    pub fn only(mut self, port: &str, columns: impl IntoIterator<Item: AsRef<str>>) -> Self {
        let names = columns.into_iter().map(|name| name.as_ref().to_owned());
        self.0.insert(port.to_owned(), names.collect());
        self
    }

    /// The columns that are read at an input, unless all are.
    pub fn at(&self, port: &str) -> Option<&[String]> {
        self.0.get(port).map(Vec::as_slice)
    }
}

/// All that a stage answers when it is planned.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlanReply {
    /// What it will write.
    #[serde(flatten)]
    pub plan: Plan,
    /// What it will read.
    #[serde(default)]
    pub reads: Reads,
    /// A shorthand for stages in C, beside [`Plan::adds`]: the runner does what
    /// [`Job::add_columns`](crate::Job::add_columns) does, with these columns.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub adds_from: Option<Vec<String>>,
}

/// What a stage may look at while it plans.
pub struct Planner {
    pub(crate) request: PlanRequest,
    pub(crate) host: Arc<dyn Host>,
}

impl Planner {
    /// The schema at an input.
    pub fn input(&self, port: &str) -> Result<&Layout> {
        self.request
            .inputs
            .get(port)
            .ok_or_else(|| Error::new(format!("nothing is connected to the input `{port}`")))
    }

    /// The schemas at all connected inputs.
    pub fn inputs(&self) -> &IndexMap<String, Layout> {
        &self.request.inputs
    }

    /// The files that a [`Source`](crate::Source) option names, in order.
    pub fn files(&self, option: &str) -> &[File] {
        self.request.files.get(option).map_or(&[], Vec::as_slice)
    }

    /// How sure the plan has to be.
    pub fn scrutiny(&self) -> Scrutiny {
        self.request.scrutiny
    }

    /// Opens a file. Planning should read its head and no more, unless
    /// [`scrutiny`](Self::scrutiny) asks for that.
    pub fn open(&self, file: &File) -> Result<FileReader> {
        FileReader::open(&self.host, &Readable::File(file.clone()))
    }

    /// Checks a query over tables of these schemas. An error's span counts bytes of `sql`.
    pub fn plan_sql(&self, sql: &str, tables: &[(&str, &Layout)]) -> Result<QueryPlan> {
        self.host.plan_sql(&query_without_rows(sql, tables))
    }

    /// Finds which columns of these tables a query needs.
    pub fn sql_columns(&self, sql: &str, tables: &[(&str, &Layout)]) -> Result<QueryColumns> {
        self.host.sql_columns(&query_without_rows(sql, tables))
    }
}

/// Planning needs no rows, and the inputs may not have been computed yet.
fn query_without_rows(sql: &str, tables: &[(&str, &Layout)]) -> Query {
    let mut query = Query {
        sql: sql.to_owned(),
        tables: IndexMap::new(),
    };
    for &(name, schema) in tables {
        let empty = Table::new(schema.clone(), Vec::new());
        query.tables.insert(name.to_owned(), empty);
    }
    query
}
