//! The stage's side: a [`Stage`] as a table of C functions.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};
use std::mem::offset_of;
use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once};

use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};

use super::borrow::Borrowed;
use super::{ABI_VERSION, FIRST_HOST_TABLE_SIZE, HostTable, StageTable};
use crate::{Error, Host, Result, Stage, stage};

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
    unsafe { answer(host, request, |_: IgnoredAny, _| Ok(S::describe())) }
}

unsafe extern "C" fn plan<S: Stage>(host: *const HostTable, request: *const c_char) -> i32 {
    // SAFETY: the arguments are the host's, passed on unchanged.
    unsafe { answer(host, request, stage::plan::<S>) }
}

unsafe extern "C" fn run<S: Stage>(host: *const HostTable, request: *const c_char) -> i32 {
    // SAFETY: the arguments are the host's, passed on unchanged.
    unsafe { answer(host, request, |call, host| stage::work(S::run, call, host)) }
}

unsafe extern "C" fn task<S: Stage>(host: *const HostTable, request: *const c_char) -> i32 {
    // SAFETY: the arguments are the host's, passed on unchanged.
    unsafe { answer(host, request, |call, host| stage::work(S::task, call, host)) }
}

/// # Safety
/// `host` must be a table of the size that it states, and `request` a C string. Both must stay valid until this returns.
unsafe fn answer<Request: DeserializeOwned, Reply: Serialize>(
    host: *const HostTable,
    request: *const c_char,
    work: impl FnOnce(Request, Arc<dyn Host>) -> Result<Reply>,
) -> i32 {
    // SAFETY: every version of the table starts with these two.
    let (abi, size) = unsafe { ((*host).abi, (*host).size as usize) };
    if abi != ABI_VERSION || size < FIRST_HOST_TABLE_SIZE {
        if abi == ABI_VERSION && size >= offset_of!(HostTable, release) {
            let error = Error::new("the runner's function table is too short for this stage")
                .hint("upgrade taxiway");
            // SAFETY: the size covers `context` and `reply`, and the host copies the text.
            unsafe { ((*host).reply)((*host).context, error_text(&error).as_ptr()) };
        }
        return 1;
    }
    // SAFETY: both are valid, by this function's contract, and the size covers every field.
    let (table, request) = unsafe { (*host, CStr::from_ptr(request)) };
    // SAFETY: the loan is ended below, before this function returns.
    let host = Arc::new(unsafe { Borrowed::new(table) });
    let result = catch_panic(|| {
        Ok(serde_json::to_vec(&work(
            serde_json::from_slice(request.to_bytes())?,
            host.clone(),
        )?)?)
    });
    host.end();
    let status = i32::from(result.is_err());
    let json = result.map_or_else(
        |error| error_text(&error),
        |json| CString::new(json).unwrap_or_default(),
    );
    // SAFETY: the table is still valid, and the host copies the text.
    unsafe { (table.reply)(table.context, json.as_ptr()) };
    status
}

// A field that is added to the host's table must not be copied above unless `size` covers it.
const _: () = assert!(size_of::<HostTable>() == FIRST_HOST_TABLE_SIZE);

fn error_text(error: &Error) -> CString {
    CString::new(serde_json::to_vec(error).unwrap_or_default()).unwrap_or_default()
}

thread_local! {
    /// `Some` while this thread is inside `catch_panic`; the hook leaves the panic's place there.
    static PLACE: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Turns a panic into an error that keeps its message and place. No panic may cross into C.
pub(super) fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            PLACE.with_borrow_mut(|place| match (place, info.location()) {
                (Some(place), Some(at)) => *place = format!(" at {}:{}", at.file(), at.line()),
                _ => earlier(info),
            });
        }));
    });
    let outer = PLACE.replace(Some(String::new()));
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    let place = PLACE.replace(outer).unwrap_or_default();
    result.unwrap_or_else(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let message = text
            .or(payload.downcast_ref::<&str>().copied())
            .unwrap_or("no message");
        Err(Error::new(format!("panicked{place}: {message}"))
            .hint("this is a bug in the stage; tell its author")
            .in_data())
    })
}
