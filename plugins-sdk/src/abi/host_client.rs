//! The stage's side: the host's table of C functions as a [`Host`].

use std::ffi::{CStr, CString, c_char};
use std::ptr;
use std::sync::{PoisonError, RwLock};

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema};
use arrow_array::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use arrow_array::{Array, RecordBatch, StructArray};
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::messages::{ReadRequest, Request, to_c_json};
use super::tables::HostTable;
use crate::combination::Combination;
use crate::error::{Error, Result};
use crate::host::{Batches, Host, Query, QueryColumns, QueryPlan, Readable};
use crate::layout::Layout;
use crate::table::{Blob, Part, Table};
use crate::task::{Done, Task};

/// Calls the host through its table. Safe code can keep a file handle beyond the call for which the
/// table was lent, so the table is taken away at the end of that call.
pub(super) struct HostClient {
    table: RwLock<Option<HostTable>>,
}

// SAFETY: the ABI lets any thread use the table.
unsafe impl Send for HostClient {}
// SAFETY: the ABI lets threads use the table at the same time.
unsafe impl Sync for HostClient {}

impl HostClient {
    /// # Safety
    /// The table must stay valid until [`disconnect`](Self::disconnect) has returned.
    pub(super) unsafe fn new(table: HostTable) -> Self {
        Self {
            table: RwLock::new(Some(table)),
        }
    }

    /// Waits for the calls that are under way, and makes all later ones fail.
    pub(super) fn disconnect(&self) {
        *self.table.write().unwrap_or_else(PoisonError::into_inner) = None;
    }

    /// The table stays valid while `call` runs, because the read lock holds `disconnect` back.
    fn with_table<T>(&self, call: impl FnOnce(&HostTable) -> Result<T>) -> Result<T> {
        let table = self.table.read().unwrap_or_else(PoisonError::into_inner);
        match &*table {
            Some(table) => call(table),
            None => Err(Error::new(
                "the stage used the runner after its call had returned",
            )),
        }
    }

    fn request<T: DeserializeOwned>(&self, request: Request) -> Result<T> {
        let json = to_c_json(&request)?;
        let mut answer = ptr::null_mut();
        // SAFETY: the table is valid here, and on success the host has set `answer`.
        self.with_table(|host| unsafe {
            let error = (host.request)(host.context, json.as_ptr(), &mut answer);
            check(host, error)?;
            parse_and_release(host, answer)
        })
    }

    fn stream(&self, request: ReadRequest) -> Result<Batches> {
        let json = to_c_json(&request)?;
        let mut stream = FFI_ArrowArrayStream::empty();
        // SAFETY: the table is valid here, and `stream` is there to be filled.
        self.with_table(|host| unsafe {
            let error = (host.read)(host.context, json.as_ptr(), &mut stream);
            check(host, error)
        })?;
        Ok(Box::new(ArrowArrayStreamReader::try_new(stream)?))
    }
}

/// # Safety
/// `text` must have come from this host, and is freed.
unsafe fn parse_and_release<T: DeserializeOwned>(host: &HostTable, text: *mut c_char) -> Result<T> {
    // SAFETY: the host's text is a C string, and is not used after its release.
    unsafe {
        let value = serde_json::from_slice(CStr::from_ptr(text).to_bytes());
        (host.release)(text);
        Ok(value?)
    }
}

/// # Safety
/// `error` must be what one of this host's functions returned.
unsafe fn check(host: &HostTable, error: *mut c_char) -> Result<()> {
    if error.is_null() {
        return Ok(());
    }
    // SAFETY: by this function's contract.
    let error: Error = unsafe { parse_and_release(host, error) }?;
    Err(error)
}

impl Host for HostClient {
    fn read(&self, table: &Table, columns: Option<&[String]>) -> Result<Batches> {
        self.stream(ReadRequest::Table {
            table: table.clone(),
            columns: columns.map(<[_]>::to_vec),
        })
    }

    fn plan_sql(&self, query: &Query) -> Result<QueryPlan> {
        self.request(Request::PlanSql(query.clone()))
    }

    fn sql_columns(&self, query: &Query) -> Result<QueryColumns> {
        self.request(Request::SqlColumns(query.clone()))
    }

    fn begin_phase(&self, name: &str, tasks: u64) -> Result<()> {
        let name = name.to_owned();
        self.request(Request::BeginPhase { name, tasks })
    }

    fn combine(&self, combination: &Combination) -> Result<Table> {
        self.request(Request::Combine(combination.clone()))
    }

    fn sql(&self, query: &Query) -> Result<Batches> {
        self.stream(ReadRequest::Query(query.clone()))
    }

    fn write(&self, port: &str, batch: &RecordBatch) -> Result<()> {
        let port = CString::new(port)?;
        // Arrow's C interface has no record batch, so a batch crosses as a struct array.
        let data = StructArray::from(batch.clone()).into_data();
        let mut array = FFI_ArrowArray::new(&data);
        let schema = FFI_ArrowSchema::try_from(data.data_type())?;

        // SAFETY: the table is valid here. The host moves the array out, leaving it released.
        self.with_table(|host| unsafe {
            let error = (host.write)(host.context, port.as_ptr(), &mut array, &schema);
            check(host, error)
        })
    }

    fn refer(&self, port: &str, parts: &[Part]) -> Result<()> {
        self.request(Request::Refer {
            port: port.to_owned(),
            parts: parts.to_vec(),
        })
    }

    fn declare(&self, port: &str, schema: &Layout) -> Result<()> {
        self.request(Request::Declare {
            port: port.to_owned(),
            schema: schema.clone(),
        })
    }

    fn run_tasks(&self, tasks: Vec<Task>) -> Result<Vec<Done>> {
        self.request(Request::RunTasks(tasks))
    }

    fn open(&self, file: &Readable) -> Result<u64> {
        self.request(Request::Open(file.clone()))
    }

    fn read_at(&self, handle: u64, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let mut length = buffer.len();
        let start = buffer.as_mut_ptr();
        // SAFETY: the table is valid here, and there is room for `length` bytes at `start`.
        self.with_table(|host| unsafe {
            let error = (host.read_at)(host.context, handle, offset, start, &mut length);
            check(host, error)
        })?;
        Ok(length)
    }

    fn create(&self) -> Result<u64> {
        self.request(Request::Create {})
    }

    fn append(&self, handle: u64, bytes: &[u8]) -> Result<()> {
        // SAFETY: the table is valid here, and the pointer and length are one slice's.
        self.with_table(|host| unsafe {
            let error = (host.append)(host.context, handle, bytes.as_ptr(), bytes.len());
            check(host, error)
        })
    }

    fn finish(&self, handle: u64) -> Result<Blob> {
        self.request(Request::Finish(handle))
    }

    fn close(&self, handle: u64) {
        // It fails only after the call has returned, and by then the host has closed everything.
        let _: Result<()> = self.request(Request::Close(handle));
    }

    fn sql_in_tasks(&self, query: &Query) -> Result<Option<Vec<Done>>> {
        self.request(Request::SqlInTasks(query.clone()))
    }

    fn sql_task(&self, task: &Task) -> Result<Value> {
        self.request(Request::SqlTask(task.clone()))
    }
}
