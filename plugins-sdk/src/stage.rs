//! The two traits that a stage may implement.

use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{Field, Schema};
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::describe::{Description, IN, OUT};
use crate::error::{Error, Result};
use crate::host::Host;
use crate::job::Job;
use crate::plan::{Plan, PlanReply, PlanRequest, Planner, Reads};
use crate::task::{Call, Notes};

/// A stage of any shape. The type that implements it is its options.
///
/// The same options and inputs must give the same outputs, because results are cached by them.
/// The options count in the form that `Serialize` gives them.
pub trait Stage: DeserializeOwned + Serialize + JsonSchema {
    /// Names the stage and its ports. Start from [`Description::new::<Self>`](Description::new).
    fn describe() -> Description;

    /// Checks the options against the input schemas, and gives the output schemas.
    fn plan(&self, planner: &Planner) -> Result<Plan>;

    /// Names the only columns that the stage needs. [`run`](Self::run) is then given inputs with
    /// just those, in that order, and a change to any other column does not rerun it.
    ///
    /// Columns that it passes on count as needed. It is called after [`plan`](Self::plan) has
    /// succeeded.
    fn reads(&self, _planner: &Planner) -> Result<Reads> {
        Ok(Reads::all())
    }

    /// Cuts the work into tasks and puts their results together. By default there is one task for
    /// each part of the input. It should touch little data itself: only tasks run in parallel, are
    /// cached one by one and go to a cluster.
    fn run(&self, job: &Job) -> Result<()> {
        job.map_parts()?;
        Ok(())
    }

    /// Does one task.
    fn task(&self, job: &Job) -> Result<()>;
}

/// A stage that adds columns to its input, each row's from that row alone.
pub trait RowStage: DeserializeOwned + Serialize + JsonSchema {
    /// What `uses:` calls it.
    const NAME: &str;

    /// Checks the options against the input, and gives the columns to add.
    fn columns(&self, input: &Schema) -> Result<Vec<Field>>;

    /// Names the only columns that [`rows`](Self::rows) needs. Its batches then have just those,
    /// the other columns are passed on without being read or copied, and a change to them computes
    /// nothing.
    fn needed_columns(&self) -> Option<Vec<String>> {
        None
    }

    /// Computes the added columns for one batch.
    fn rows(&self, batch: &RecordBatch, job: &Job) -> Result<Vec<ArrayRef>>;
}

impl<S: RowStage> Stage for S {
    fn describe() -> Description {
        Description::new::<S>(S::NAME)
    }

    fn plan(&self, planner: &Planner) -> Result<Plan> {
        let input = planner.input(IN)?;
        let added = self.columns(input)?;

        let mut fields = input.fields().to_vec();
        fields.extend(added.into_iter().map(Arc::new));
        Ok(Plan::new(&Schema::new(fields)))
    }

    fn run(&self, job: &Job) -> Result<()> {
        match self.needed_columns() {
            Some(needed) => job.add_columns(&needed)?,
            None => job.map_parts()?,
        };
        Ok(())
    }

    fn task(&self, job: &Job) -> Result<()> {
        let copies_input = self.needed_columns().is_none();
        for batch in job.read(job.input(IN)?)? {
            let batch = batch?;
            let mut columns = Vec::new();
            if copies_input {
                columns.extend_from_slice(batch.columns());
            }
            columns.extend(self.rows(&batch, job)?);
            job.write_columns(OUT, columns)?;
        }
        Ok(())
    }
}

// The ABI and the test harness both enter a stage through the three functions below.

/// Calls [`Stage::plan`] and [`Stage::reads`].
pub(crate) fn call_plan<S: Stage>(request: PlanRequest, host: Arc<dyn Host>) -> Result<PlanReply> {
    let stage: S = parse_options(&request.options)?;
    let planner = Planner { request, host };
    let mut plan = stage.plan(&planner)?;
    // With the defaults filled in, writing a default out does not change the cache key.
    plan.options = Some(serde_json::to_value(&stage)?);
    Ok(PlanReply {
        plan,
        reads: stage.reads(&planner)?,
        adds_from: None,
    })
}

/// Calls [`Stage::run`].
pub(crate) fn call_run<S: Stage>(call: Call, host: Arc<dyn Host>) -> Result<Notes> {
    call_with_job(S::run, call, host)
}

/// Calls [`Stage::task`].
pub(crate) fn call_task<S: Stage>(call: Call, host: Arc<dyn Host>) -> Result<Notes> {
    call_with_job(S::task, call, host)
}

fn call_with_job<S: Stage>(
    method: fn(&S, &Job) -> Result<()>,
    call: Call,
    host: Arc<dyn Host>,
) -> Result<Notes> {
    let stage = parse_options(&call.options)?;
    let job = Job::new(call, host);
    method(&stage, &job)?;
    Ok(job.into_notes())
}

fn parse_options<S: Stage>(options: &Value) -> Result<S> {
    S::deserialize(options)
        .map_err(|error| Error::from(error).context("the options cannot be read"))
}
