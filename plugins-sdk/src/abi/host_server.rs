//! The host's side: a [`Host`] as the C functions of a [`HostTable`].

use std::ffi::{CStr, CString, c_char, c_void};
use std::sync::{Mutex, PoisonError};
use std::{ptr, slice};

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{RecordBatch, StructArray, new_empty_array};
use arrow_schema::DataType;

use super::messages::{ReadRequest, Request, to_c_json_or_empty};
use super::panics::catch_panic;
use super::tables::{ABI_VERSION, HostTable};
use crate::error::{Error, Result};
use crate::host::{Batches, Host};
use crate::task::Call;

/// What [`HostTable::context`] points to during one call of a stage's function.
pub(super) struct HostContext<'a> {
    host: &'a dyn Host,
    /// `None` while the stage describes itself or plans, when it has no inputs to read.
    call: Option<&'a Call>,
    reply: Mutex<Vec<u8>>,
}

impl<'a> HostContext<'a> {
    pub(super) fn new(host: &'a dyn Host, call: Option<&'a Call>) -> Self {
        Self {
            host,
            call,
            // A stage with nothing to report need not reply at all.
            reply: Mutex::new(b"{}".to_vec()),
        }
    }

    /// The table to give the stage. It points to `self`, which must stay in place while it is used.
    pub(super) fn table(&self) -> HostTable {
        HostTable {
            abi: ABI_VERSION,
            size: size_of::<HostTable>() as u32,
            context: ptr::from_ref(self).cast_mut().cast(),
            reply,
            release,
            request,
            read,
            write,
            read_at,
            append,
        }
    }

    /// The JSON that the stage replied with last.
    pub(super) fn into_reply(self) -> Vec<u8> {
        self.reply
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Serves a request, and gives the answer as JSON.
    fn serve(&self, request: Request) -> Result<CString> {
        let host = self.host;
        Ok(match request {
            Request::PlanSql(query) => to_c_json_or_empty(&host.plan_sql(&query)?),
            Request::SqlColumns(query) => to_c_json_or_empty(&host.sql_columns(&query)?),
            Request::Combine(columns) => to_c_json_or_empty(&host.combine(&columns)?),
            Request::BeginPhase { name, tasks } => {
                to_c_json_or_empty(&host.begin_phase(&name, tasks)?)
            }
            Request::Refer { port, parts } => to_c_json_or_empty(&host.refer(&port, &parts)?),
            Request::Declare { port, schema } => to_c_json_or_empty(&host.declare(&port, &schema)?),
            Request::RunTasks(tasks) => to_c_json_or_empty(&host.run_tasks(tasks)?),
            Request::Open(file) => to_c_json_or_empty(&host.open(&file)?),
            Request::Create {} => to_c_json_or_empty(&host.create()?),
            Request::Finish(handle) => to_c_json_or_empty(&host.finish(handle)?),
            Request::Close(handle) => to_c_json_or_empty(&host.close(handle)),
            Request::SqlInTasks(query) => to_c_json_or_empty(&host.sql_in_tasks(&query)?),
            Request::SqlTask(task) => to_c_json_or_empty(&host.sql_task(&task)?),
        })
    }

    fn open_stream(&self, request: ReadRequest) -> Result<Batches> {
        match request {
            ReadRequest::Table { table, columns } => self.host.read(&table, columns.as_deref()),
            ReadRequest::Input { input, columns } => {
                let Some(table) = self.call.and_then(|call| call.inputs.get(&input)) else {
                    return Err(Error::new(format!("there is no input `{input}`")));
                };
                self.host.read(table, columns.as_deref())
            }
            ReadRequest::Query(query) => self.host.sql(&query),
        }
    }
}

/// Runs `work`, and gives what the table's functions return: null, or an error as JSON.
///
/// # Safety
/// `context` must be that of a table whose call has not returned.
unsafe fn with_context(
    context: *mut c_void,
    work: impl FnOnce(&HostContext) -> Result<()>,
) -> *mut c_char {
    // SAFETY: whoever made the table keeps the context alive for the whole call.
    let context = unsafe { &*context.cast::<HostContext>() };
    match catch_panic(|| work(context)) {
        Ok(()) => ptr::null_mut(),
        Err(error) => to_c_json_or_empty(&error).into_raw(),
    }
}

unsafe extern "C" fn reply(context: *mut c_void, json: *const c_char) {
    // SAFETY: by the ABI, the context is ours.
    let context = unsafe { &*context.cast::<HostContext>() };
    // SAFETY: by the ABI, the text is a C string.
    let json = unsafe { CStr::from_ptr(json) };
    *context.reply.lock().unwrap_or_else(PoisonError::into_inner) = json.to_bytes().to_vec();
}

unsafe extern "C" fn release(text: *mut c_char) {
    if !text.is_null() {
        // SAFETY: by the ABI, this came from `into_raw` in this file and is released once.
        drop(unsafe { CString::from_raw(text) });
    }
}

unsafe extern "C" fn request(
    context: *mut c_void,
    json: *const c_char,
    answer: *mut *mut c_char,
) -> *mut c_char {
    // SAFETY: by the ABI, the context is ours, the text a C string, and `answer` null or writable.
    unsafe {
        with_context(context, |context| {
            let request = serde_json::from_slice(CStr::from_ptr(json).to_bytes())?;
            let text = context.serve(request)?;
            if !answer.is_null() {
                answer.write(text.into_raw());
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
        with_context(context, |context| {
            let request = serde_json::from_slice(CStr::from_ptr(json).to_bytes())?;
            let batches = context.open_stream(request)?;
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
    // SAFETY: by the ABI, the context is ours, the port a C string, and the array of this schema.
    unsafe {
        with_context(context, |context| {
            let batch = import_batch(FFI_ArrowArray::from_raw(array), &*schema)?;
            let port = CStr::from_ptr(port).to_str()?;
            context.host.write(port, &batch)
        })
    }
}

/// # Safety
/// `array` must be one of this schema.
unsafe fn import_batch(array: FFI_ArrowArray, schema: &FFI_ArrowSchema) -> Result<RecordBatch> {
    let data = if array.is_empty() {
        // An array of no rows may have null for every buffer, but Arrow's importer refuses that for
        // the offsets of a text column.
        new_empty_array(&DataType::try_from(schema)?).to_data()
    } else {
        // SAFETY: by this function's contract.
        unsafe { from_ffi(array, schema) }?
    };

    if !matches!(data.data_type(), DataType::Struct(_)) || data.null_count() > 0 {
        return Err(Error::new(
            "a batch must be a struct array without nulls of its own",
        ));
    }
    data.validate()?;
    Ok(RecordBatch::from(StructArray::from(data)))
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
        with_context(context, |context| {
            let start = start_of_slice(buffer, *length)?;
            let buffer = slice::from_raw_parts_mut(start, *length);
            *length = context.host.read_at(handle, offset, buffer)?;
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
        with_context(context, |context| {
            let start = start_of_slice(bytes.cast_mut(), length)?;
            let bytes = slice::from_raw_parts(start, length);
            context.host.append(handle, bytes)
        })
    }
}

/// In C an empty buffer may be a null pointer, but a Rust slice never is.
fn start_of_slice(pointer: *mut u8, length: usize) -> Result<*mut u8> {
    if !pointer.is_null() {
        return Ok(pointer);
    }
    if length == 0 {
        return Ok(ptr::dangling_mut());
    }
    let message = format!("it gave a null pointer for a buffer of {length} bytes");
    Err(Error::new(message).hint("this is a bug in the stage; tell its author"))
}
