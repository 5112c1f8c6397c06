//! The host's side: checking a library's table of C functions, and calling them.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::host_server::HostContext;
use super::messages::to_c_json;
use super::tables::{ABI_VERSION, FIRST_STAGE_TABLE_SIZE, StageFunction, StageTable};
use crate::describe::Description;
use crate::error::{Error, Result};
use crate::host::Host;
use crate::job::Job;
use crate::plan::{Plan, PlanReply, PlanRequest};
use crate::task::{Call, Notes};

/// A stage as the host sees it.
#[derive(Clone, Copy)]
pub struct Plugin {
    describe: StageFunction,
    plan: StageFunction,
    run: Option<StageFunction>,
    task: StageFunction,
}

impl Plugin {
    /// Checks the table that a library's entry point returned.
    ///
    /// # Safety
    /// `table` must be null or start with an ABI number. If that is ours, it must be a
    /// [`StageTable`] whose functions keep to the ABI and are never unloaded.
    pub unsafe fn new(table: *const StageTable) -> Result<Self> {
        if table.is_null() {
            return Err(Error::new("its entry point returned no function table"));
        }

        // SAFETY: every version of the table starts with its ABI number.
        let abi = unsafe { table.cast::<u32>().read() };
        if abi != ABI_VERSION {
            return Err(other_abi(abi));
        }

        // SAFETY: the number is ours, so the size follows it.
        let size = unsafe { (&raw const (*table).size).read() };
        if (size as usize) < FIRST_STAGE_TABLE_SIZE {
            return Err(incomplete_table());
        }

        // SAFETY: the size covers these fields. They are read one by one, so that a shorter table
        // than ours will do.
        unsafe {
            Ok(Self {
                describe: (*table).describe.ok_or_else(incomplete_table)?,
                plan: (*table).plan.ok_or_else(incomplete_table)?,
                run: (*table).run,
                task: (*table).task.ok_or_else(incomplete_table)?,
            })
        }
    }

    /// Asks the stage to describe itself.
    pub fn describe(&self, host: &dyn Host) -> Result<Description> {
        invoke(self.describe, &serde_json::Map::new(), host, None)
    }

    /// Plans the stage.
    pub fn plan(&self, request: &PlanRequest, host: &dyn Host) -> Result<Plan> {
        Ok(self.plan_with_columns(request, host)?.plan)
    }

    /// Plans the stage, and also gives what it says of the columns that it reads.
    pub fn plan_with_columns(&self, request: &PlanRequest, host: &dyn Host) -> Result<PlanReply> {
        let mut reply: PlanReply = invoke(self.plan, request, host, None)?;
        if reply.adds_from.is_some() && (reply.plan.adds.is_none() || self.run.is_some()) {
            let message = "its plan has `adds_from`, which needs `adds` and no `run` function";
            return Err(Error::new(message).hint("this is a bug in the stage; tell its author"));
        }
        reply.plan = reply.plan.expand(&request.inputs);
        Ok(reply)
    }

    /// Runs a whole stage whose plan has [`adds_from`](PlanReply::adds_from).
    pub fn run_adding(&self, call: &Call, host: Arc<dyn Host>, from: &[String]) -> Result<Notes> {
        let job = Job::new(call.clone(), host);
        job.add_columns(from)?;
        Ok(job.into_notes())
    }

    /// Runs the whole stage.
    pub fn run(&self, call: &Call, host: Arc<dyn Host>) -> Result<Notes> {
        if let Some(run) = self.run {
            return invoke(run, call, &*host, Some(call));
        }

        // A library without `run` gets the default of `Stage::run`.
        let job = Job::new(call.clone(), host);
        job.map_parts()?;
        Ok(job.into_notes())
    }

    /// Runs one task.
    pub fn task(&self, call: &Call, host: &dyn Host) -> Result<Notes> {
        invoke(self.task, call, host, Some(call))
    }
}

fn other_abi(abi: u32) -> Error {
    let remedy = if abi > ABI_VERSION {
        "upgrade taxiway, or rebuild"
    } else {
        "rebuild"
    };
    let message =
        format!("it was built for plugin ABI {abi}, and this taxiway speaks ABI {ABI_VERSION}");
    Error::new(message).hint(format!("{remedy} the stage with the SDK of this taxiway"))
}

fn incomplete_table() -> Error {
    Error::new("its function table is incomplete").hint("set `size`, `describe`, `plan` and `task`")
}

/// Calls one of a stage's functions with `host` lent to it, and reads its reply.
fn invoke<T: DeserializeOwned>(
    function: StageFunction,
    request: &impl Serialize,
    host: &dyn Host,
    call: Option<&Call>,
) -> Result<T> {
    let json = to_c_json(request)?;
    let context = HostContext::new(host, call);
    let table = context.table();
    // SAFETY: `Plugin::new` was promised that the function keeps to the ABI. Both arguments, and
    // the context that the table points to, outlive the call.
    let status = unsafe { function(&table, json.as_ptr()) };

    let reply = context.into_reply();
    if status != 0 {
        return Err(error_in_reply(status, &reply));
    }
    serde_json::from_slice(&reply)
        .map_err(|error| Error::from(error).context("the stage's reply cannot be read"))
}

fn error_in_reply(status: i32, reply: &[u8]) -> Error {
    match serde_json::from_slice::<Error>(reply) {
        Ok(error) if !error.problems.is_empty() => error,
        // A stage in another language may reply with anything, so show it as it came.
        _ => {
            let reply = String::from_utf8_lossy(reply);
            Error::new(format!(
                "it failed with status {status} and replied {reply}"
            ))
        }
    }
}
