//! The JSON that a stage sends to its host, and JSON as C text.

use std::ffi::CString;

use serde::{Deserialize, Serialize};

use crate::combination::Combination;
use crate::error::Result;
use crate::host::{Query, Readable};
use crate::layout::Layout;
use crate::table::{Part, Table};
use crate::task::Task;

/// The JSON of `HostTable::request`.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Request {
    PlanSql(Query),
    SqlColumns(Query),
    Combine(Combination),
    BeginPhase { name: String, tasks: u64 },
    Refer { port: String, parts: Vec<Part> },
    Declare { port: String, schema: Layout },
    RunTasks(Vec<Task>),
    Open(Readable),
    Create {},
    Finish(u64),
    Close(u64),
    SqlInTasks(Query),
    SqlTask(Task),
}

/// The JSON of `HostTable::read`.
#[derive(Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum ReadRequest {
    Table {
        table: Table,
        columns: Option<Vec<String>>,
    },
    /// One of the call's inputs by name, which spares a stage in C from sending its manifest back.
    Input {
        input: String,
        columns: Option<Vec<String>>,
    },
    Query(Query),
}

pub(super) fn to_c_json(value: &impl Serialize) -> Result<CString> {
    let json = serde_json::to_vec(value)?;
    Ok(CString::new(json)?)
}

/// Like [`to_c_json`], where there is nobody left to give an error to.
pub(super) fn to_c_json_or_empty(value: &impl Serialize) -> CString {
    to_c_json(value).unwrap_or_default()
}
