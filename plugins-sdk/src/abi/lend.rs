//! The host's side: calling a library's functions, and lending them a [`Host`] as C functions.

use std::ffi::{CStr, CString, c_char, c_void};
use std::sync::{Arc, Mutex, PoisonError};
use std::{ptr, slice};

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{RecordBatch, StructArray, new_empty_array};
use arrow_schema::DataType;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::export::catch_panic;
use super::{
    ABI_VERSION, FIRST_STAGE_TABLE_SIZE, HostTable, Read, Request, StageFunction, StageTable,
};
use crate::{Call, Description, Error, Host, Job, Notes, Plan, PlanRequest, Result};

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
    /// `table` must be null or start with an ABI number. If that is ours, it must be a [`StageTable`]
    /// whose functions keep to the ABI and are never unloaded.
    pub unsafe fn new(table: *const StageTable) -> Result<Self> {
        if table.is_null() {
            return Err(Error::new("its entry point returned no function table"));
        }
        // SAFETY: every version of the table starts with its ABI number.
        let abi = unsafe { table.cast::<u32>().read() };
        if abi != ABI_VERSION {
            let remedy = if abi > ABI_VERSION {
                "upgrade taxiway, or rebuild"
            } else {
                "rebuild"
            };
            return Err(Error::new(format!(
                "it was built for plugin ABI {abi}, and this taxiway speaks ABI {ABI_VERSION}"
            ))
            .hint(format!("{remedy} the stage with the SDK of this taxiway")));
        }
        let incomplete = || {
            Error::new("its function table is incomplete")
                .hint("set `size`, `describe`, `plan` and `task`")
        };
        // SAFETY: the number is ours, so the size follows it.
        let size = unsafe { (&raw const (*table).size).read() };
        if (size as usize) < FIRST_STAGE_TABLE_SIZE {
            return Err(incomplete());
        }
        // SAFETY: the size covers these fields. They are read one by one, so that a shorter table than ours will do.
        let functions = unsafe {
            (
                (*table).describe,
                (*table).plan,
                (*table).run,
                (*table).task,
            )
        };
        match functions {
            (Some(describe), Some(plan), run, Some(task)) => Ok(Self {
                describe,
                plan,
                run,
                task,
            }),
            _ => Err(incomplete()),
        }
    }

    /// Asks the stage to describe itself.
    pub fn describe(&self, host: &dyn Host) -> Result<Description> {
        invoke(self.describe, &serde_json::Map::new(), host, None)
    }

    /// Plans the stage.
    pub fn plan(&self, request: &PlanRequest, host: &dyn Host) -> Result<Plan> {
        invoke(self.plan, request, host, None).map(|plan: Plan| plan.expand(&request.inputs))
    }

    /// Runs the whole stage.
    pub fn run(&self, call: &Call, host: Arc<dyn Host>) -> Result<Notes> {
        if let Some(run) = self.run {
            return invoke(run, call, &*host, Some(call));
        }
        let job = Job::new(call.clone(), host);
        job.map_parts()?;
        Ok(job.into_notes())
    }

    /// Runs one task.
    pub fn task(&self, call: &Call, host: &dyn Host) -> Result<Notes> {
        invoke(self.task, call, host, Some(call))
    }
}

/// What [`HostTable::context`] points to.
struct Loan<'a> {
    host: &'a dyn Host,
    call: Option<&'a Call>,
    reply: Mutex<Vec<u8>>,
}

fn invoke<T: DeserializeOwned>(
    function: StageFunction,
    request: &impl Serialize,
    host: &dyn Host,
    call: Option<&Call>,
) -> Result<T> {
    let json = CString::new(serde_json::to_vec(request)?)?;
    let loan = Loan {
        host,
        call,
        reply: Mutex::new(b"{}".to_vec()),
    };
    let table = HostTable {
        abi: ABI_VERSION,
        size: size_of::<HostTable>() as u32,
        context: ptr::from_ref(&loan).cast_mut().cast(),
        reply,
        release,
        request: serve,
        read,
        write,
        read_at,
        append,
    };
    // SAFETY: `Plugin::new` was promised that the function keeps to the ABI, and both arguments outlive it.
    let status = unsafe { function(&table, json.as_ptr()) };
    let reply = loan
        .reply
        .into_inner()
        .unwrap_or_else(PoisonError::into_inner);
    if status == 0 {
        return serde_json::from_slice(&reply)
            .map_err(|error| Error::from(error).context("the stage's reply cannot be read"));
    }
    let error = serde_json::from_slice(&reply)
        .ok()
        .filter(|error: &Error| !error.problems.is_empty());
    Err(error.unwrap_or_else(|| {
        Error::new(format!(
            "it failed with status {status} and replied {}",
            String::from_utf8_lossy(&reply)
        ))
    }))
}

fn text(value: &impl Serialize) -> *mut c_char {
    CString::new(serde_json::to_vec(value).unwrap_or_default())
        .unwrap_or_default()
        .into_raw()
}

/// # Safety
/// `context` must be that of a table whose call has not returned.
unsafe fn with_loan(context: *mut c_void, work: impl FnOnce(&Loan) -> Result<()>) -> *mut c_char {
    // SAFETY: `invoke` keeps the loan alive for the whole call.
    let loan = unsafe { &*context.cast::<Loan>() };
    catch_panic(|| work(loan)).map_or_else(|error| text(&error), |()| ptr::null_mut())
}

unsafe extern "C" fn reply(context: *mut c_void, json: *const c_char) {
    // SAFETY: by the ABI, the context is ours and the text a C string.
    let (loan, json) = unsafe { (&*context.cast::<Loan>(), CStr::from_ptr(json)) };
    *loan.reply.lock().unwrap_or_else(PoisonError::into_inner) = json.to_bytes().to_vec();
}

unsafe extern "C" fn release(text: *mut c_char) {
    if !text.is_null() {
        // SAFETY: by the ABI, this came from `text` and is released once.
        drop(unsafe { CString::from_raw(text) });
    }
}

unsafe extern "C" fn serve(
    context: *mut c_void,
    json: *const c_char,
    answer: *mut *mut c_char,
) -> *mut c_char {
    // SAFETY: by the ABI, the context is ours, the text a C string, and `answer` null or writable.
    unsafe {
        with_loan(context, |&Loan { host, .. }| {
            let json = match serde_json::from_slice(CStr::from_ptr(json).to_bytes())? {
                Request::PlanSql(query) => text(&host.plan_sql(&query)?),
                Request::Refer { port, parts } => text(&host.refer(&port, &parts)?),
                Request::Declare { port, schema } => text(&host.declare(&port, &schema)?),
                Request::RunTasks(tasks) => text(&host.run_tasks(tasks)?),
                Request::Open(file) => text(&host.open(&file)?),
                Request::Create {} => text(&host.create()?),
                Request::Finish(handle) => text(&host.finish(handle)?),
                Request::Close(handle) => text(&host.close(handle)),
            };
            if answer.is_null() {
                release(json)
            } else {
                answer.write(json)
            }
            Ok(())
        })
    }
}

unsafe extern "C" fn read(
    context: *mut c_void,
    json: *const c_char,
    stream: *mut FFI_ArrowArrayStream,
) -> *mut c_char {
    // SAFETY: by the ABI, the context is ours, the text a C string, and `stream` writable.
    unsafe {
        with_loan(context, |&Loan { host, call, .. }| {
            let batches = match serde_json::from_slice(CStr::from_ptr(json).to_bytes())? {
                Read::Table { table, columns } => host.read(&table, columns.as_deref())?,
                Read::Input { input, columns } => {
                    let table = call.and_then(|call| call.inputs.get(&input));
                    host.read(
                        table.ok_or_else(|| Error::new(format!("there is no input `{input}`")))?,
                        columns.as_deref(),
                    )?
                }
                Read::Query(query) => host.sql(&query)?,
            };
            stream.write(FFI_ArrowArrayStream::new(batches));
            Ok(())
        })
    }
}

unsafe extern "C" fn write(
    context: *mut c_void,
    port: *const c_char,
    array: *mut FFI_ArrowArray,
    schema: *const FFI_ArrowSchema,
) -> *mut c_char {
    // SAFETY: by the ABI, the context is ours, the port a C string, and the array one of this schema.
    unsafe {
        with_loan(context, |loan| {
            let array = FFI_ArrowArray::from_raw(array);
            // An array of no rows may have null for every buffer, which Arrow's importer refuses of a text's offsets.
            let data = match array.is_empty() {
                true => new_empty_array(&DataType::try_from(&*schema)?).to_data(),
                false => from_ffi(array, &*schema)?,
            };
            if !matches!(data.data_type(), DataType::Struct(_)) || data.null_count() > 0 {
                return Err(Error::new(
                    "a batch must be a struct array without nulls of its own",
                ));
            }
            data.validate()?;
            loan.host.write(
                CStr::from_ptr(port).to_str()?,
                &RecordBatch::from(StructArray::from(data)),
            )
        })
    }
}

unsafe extern "C" fn read_at(
    context: *mut c_void,
    handle: u64,
    offset: u64,
    buffer: *mut u8,
    length: *mut usize,
) -> *mut c_char {
    // SAFETY: by the ABI, the context is ours and the buffer has room for `*length` bytes.
    unsafe {
        with_loan(context, |loan| {
            let buffer = slice::from_raw_parts_mut(start_of_slice(buffer, *length)?, *length);
            *length = loan.host.read_at(handle, offset, buffer)?;
            Ok(())
        })
    }
}

unsafe extern "C" fn append(
    context: *mut c_void,
    handle: u64,
    bytes: *const u8,
    length: usize,
) -> *mut c_char {
    // SAFETY: by the ABI, the context is ours and there are `length` bytes to read.
    unsafe {
        with_loan(context, |loan| {
            let bytes = slice::from_raw_parts(start_of_slice(bytes.cast_mut(), length)?, length);
            loan.host.append(handle, bytes)
        })
    }
}

/// In C an empty buffer may be a null pointer, but a Rust slice never is.
fn start_of_slice(pointer: *mut u8, length: usize) -> Result<*mut u8> {
    match (pointer.is_null(), length) {
        (false, _) => Ok(pointer),
        (true, 0) => Ok(ptr::dangling_mut()),
        (true, _) => Err(Error::new(format!(
            "it gave a null pointer for a buffer of {length} bytes"
        ))
        .hint("this is a bug in the stage; tell its author")),
    }
}
