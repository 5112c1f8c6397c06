//! The stage's side: the host's table of C functions as a [`Host`].

use std::ffi::{CStr, CString, c_char};
use std::ptr;
use std::sync::{PoisonError, RwLock};

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema};
use arrow_array::ffi_stream::{ArrowArrayStreamReader, FFI_ArrowArrayStream};
use arrow_array::{Array, RecordBatch, StructArray};
use serde::de::DeserializeOwned;

use super::{HostTable, Read, Request};
use crate::{
    Batches, Blob, Done, Error, Host, Layout, Part, Query, QueryPlan, Readable, Result, Table, Task,
};

/// The host's table for as long as it is lent. Safe code can keep a file handle beyond the call, so
/// the table is taken away at the end of it.
pub(super) struct Borrowed(RwLock<Option<HostTable>>);

// SAFETY: the ABI lets any thread use the table.
unsafe impl Send for Borrowed {}
// SAFETY: the ABI lets threads use the table at the same time.
unsafe impl Sync for Borrowed {}

impl Borrowed {
    /// # Safety
    /// The table must stay valid until [`end`](Self::end) has returned.
    pub(super) unsafe fn new(table: HostTable) -> Self {
        Self(RwLock::new(Some(table)))
    }

    pub(super) fn end(&self) {
        *self.0.write().unwrap_or_else(PoisonError::into_inner) = None;
    }

    fn with<T>(&self, call: impl FnOnce(&HostTable) -> Result<T>) -> Result<T> {
        let table = self.0.read().unwrap_or_else(PoisonError::into_inner);
        call(
            table.as_ref().ok_or_else(|| {
                Error::new("the stage used the runner after its call had returned")
            })?,
        )
    }

    fn request<T: DeserializeOwned>(&self, request: Request) -> Result<T> {
        let json = CString::new(serde_json::to_vec(&request)?)?;
        let mut answer = ptr::null_mut();
        // SAFETY: the table is valid inside `with`, and on success the host has set `answer`.
        self.with(|host| unsafe {
            check(
                host,
                (host.request)(host.context, json.as_ptr(), &mut answer),
            )?;
            take(host, answer)
        })
    }

    fn stream(&self, read: Read) -> Result<Batches> {
        let json = CString::new(serde_json::to_vec(&read)?)?;
        let mut stream = FFI_ArrowArrayStream::empty();
        // SAFETY: the table is valid inside `with`, and `stream` is there to be filled.
        self.with(|host| unsafe {
            check(host, (host.read)(host.context, json.as_ptr(), &mut stream))
        })?;
        Ok(Box::new(ArrowArrayStreamReader::try_new(stream)?))
    }
}

/// # Safety
/// `text` must have come from this host, and is freed.
unsafe fn take<T: DeserializeOwned>(host: &HostTable, text: *mut c_char) -> Result<T> {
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
    // SAFETY: by this function's contract.
    if error.is_null() {
        Ok(())
    } else {
        Err(unsafe { take(host, error) }?)
    }
}

impl Host for Borrowed {
    fn read(&self, table: &Table, columns: Option<&[String]>) -> Result<Batches> {
        self.stream(Read::Table {
            table: table.clone(),
            columns: columns.map(<[_]>::to_vec),
        })
    }

    fn plan_sql(&self, query: &Query) -> Result<QueryPlan> {
        self.request(Request::PlanSql(query.clone()))
    }

    fn sql(&self, query: &Query) -> Result<Batches> {
        self.stream(Read::Query(query.clone()))
    }

    fn write(&self, port: &str, batch: &RecordBatch) -> Result<()> {
        let port = CString::new(port)?;
        let data = StructArray::from(batch.clone()).into_data();
        let (mut array, schema) = (
            FFI_ArrowArray::new(&data),
            FFI_ArrowSchema::try_from(data.data_type())?,
        );
        // SAFETY: the table is valid inside `with`. The host moves the array out, leaving it released.
        self.with(|host| unsafe {
            check(
                host,
                (host.write)(host.context, port.as_ptr(), &mut array, &schema),
            )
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
        // SAFETY: the table is valid inside `with`, and `buffer` has room for `length` bytes.
        self.with(|host| unsafe {
            check(
                host,
                (host.read_at)(
                    host.context,
                    handle,
                    offset,
                    buffer.as_mut_ptr(),
                    &mut length,
                ),
            )
        })?;
        Ok(length)
    }

    fn create(&self) -> Result<u64> {
        self.request(Request::Create {})
    }

    fn append(&self, handle: u64, bytes: &[u8]) -> Result<()> {
        // SAFETY: the table is valid inside `with`, and the pointer and length are one slice's.
        self.with(|host| unsafe {
            check(
                host,
                (host.append)(host.context, handle, bytes.as_ptr(), bytes.len()),
            )
        })
    }

    fn finish(&self, handle: u64) -> Result<Blob> {
        self.request(Request::Finish(handle))
    }

    fn close(&self, handle: u64) {
        // It fails only after the call has returned, and by then the host has closed everything.
        let _: Result<()> = self.request(Request::Close(handle));
    }
}
