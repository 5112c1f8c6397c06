//! The stage's side: a [`Stage`] as a table of C functions.

use std::ffi::{CStr, CString, c_char};
use std::mem::offset_of;
use std::sync::Arc;

use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::host_client::HostClient;
use super::messages::to_c_json_or_empty;
use super::panics::catch_panic;
use super::tables::{ABI_VERSION, FIRST_HOST_TABLE_SIZE, HostTable, StageTable};
use crate::describe::Description;
use crate::error::{Error, Result};
use crate::host::Host;
use crate::plan::{PlanReply, PlanRequest};
use crate::stage::{Stage, call_plan, call_run, call_task};
use crate::task::{Call, Notes};

/// What a stage's function returns.
const SUCCEEDED: i32 = 0;
const FAILED: i32 = 1;

/// The function table of a stage, for [`export_stage!`](crate::export_stage).
pub const fn table_of<S: Stage>() -> StageTable {
    StageTable {
        abi: ABI_VERSION,
        size: size_of::<StageTable>() as u32,
        describe: Some(describe::<S>),
        plan: Some(plan::<S>),
        run: Some(run::<S>),
        task: Some(task::<S>),
    }
}

unsafe extern "C" fn describe<S: Stage>(host: *const HostTable, request: *const c_char) -> i32 {
    // SAFETY: the arguments are the host's, passed on unchanged.
    unsafe { answer_describe(host, request, S::describe) }
}

unsafe extern "C" fn plan<S: Stage>(host: *const HostTable, request: *const c_char) -> i32 {
    // SAFETY: the arguments are the host's, passed on unchanged.
    unsafe { answer_plan(host, request, call_plan::<S>) }
}

unsafe extern "C" fn run<S: Stage>(host: *const HostTable, request: *const c_char) -> i32 {
    // SAFETY: the arguments are the host's, passed on unchanged.
    unsafe { answer_call(host, request, call_run::<S>) }
}

unsafe extern "C" fn task<S: Stage>(host: *const HostTable, request: *const c_char) -> i32 {
    // SAFETY: the arguments are the host's, passed on unchanged.
    unsafe { answer_call(host, request, call_task::<S>) }
}

// These three are `answer` for each kind of request. They are not generic, so the JSON of requests
// and replies is compiled once, here, and not in every stage. Each has the contract of `answer`.

#[inline(never)]
unsafe fn answer_describe(
    host: *const HostTable,
    request: *const c_char,
    describe: fn() -> Description,
) -> i32 {
    // SAFETY: by this function's contract.
    unsafe { answer(host, request, |_: IgnoredAny, _| Ok(describe())) }
}

#[inline(never)]
unsafe fn answer_plan(
    host: *const HostTable,
    request: *const c_char,
    plan: fn(PlanRequest, Arc<dyn Host>) -> Result<PlanReply>,
) -> i32 {
    // SAFETY: by this function's contract.
    unsafe { answer(host, request, plan) }
}

#[inline(never)]
unsafe fn answer_call(
    host: *const HostTable,
    request: *const c_char,
    work: fn(Call, Arc<dyn Host>) -> Result<Notes>,
) -> i32 {
    // SAFETY: by this function's contract.
    unsafe { answer(host, request, work) }
}

/// Reads the request, gives it to `work`, and replies with the result or the error.
///
/// # Safety
/// `host` must be a table of the size that it states, and `request` a C string. Both must stay
/// valid until this returns.
unsafe fn answer<Request: DeserializeOwned, Reply: Serialize>(
    host: *const HostTable,
    request: *const c_char,
    work: impl FnOnce(Request, Arc<dyn Host>) -> Result<Reply>,
) -> i32 {
    // SAFETY: by this function's contract.
    let Some(table) = (unsafe { copy_host_table(host) }) else {
        return FAILED;
    };
    // SAFETY: by this function's contract.
    let request = unsafe { CStr::from_ptr(request) };

    // SAFETY: the client is disconnected below, before this function returns.
    let client = Arc::new(unsafe { HostClient::new(table) });
    let result = catch_panic(|| {
        let request = serde_json::from_slice(request.to_bytes())?;
        let reply = work(request, client.clone())?;
        Ok(serde_json::to_vec(&reply)?)
    });
    client.disconnect();

    let (status, reply) = match result {
        Ok(json) => (SUCCEEDED, CString::new(json).unwrap_or_default()),
        Err(error) => (FAILED, to_c_json_or_empty(&error)),
    };
    // SAFETY: the table is still valid, and the host copies the text.
    unsafe { (table.reply)(table.context, reply.as_ptr()) };
    status
}

/// The host's table, unless it is of another ABI or too short. A host whose table is too short is
/// told so, if the table reaches as far as `reply`.
///
/// # Safety
/// `host` must be a table of the size that it states.
unsafe fn copy_host_table(host: *const HostTable) -> Option<HostTable> {
    // SAFETY: every version of the table starts with its ABI number.
    if unsafe { (*host).abi } != ABI_VERSION {
        return None;
    }

    // SAFETY: the size follows the ABI number.
    let size = unsafe { (*host).size } as usize;
    if size >= FIRST_HOST_TABLE_SIZE {
        // A field that is added to the table must not be copied here unless `size` covers it.
        const _: () = assert!(size_of::<HostTable>() == FIRST_HOST_TABLE_SIZE);
        // SAFETY: the size covers every field.
        return Some(unsafe { *host });
    }

    if size >= offset_of!(HostTable, release) {
        let error = Error::new("the runner's function table is too short for this stage")
            .hint("upgrade taxiway");
        let reply = to_c_json_or_empty(&error);
        // SAFETY: the size covers `context` and `reply`, and the host copies the text.
        unsafe { ((*host).reply)((*host).context, reply.as_ptr()) };
    }
    None
}
