//! The two tables of C functions: the one that a stage offers, and the one that the host lends it.

use std::ffi::{c_char, c_void};
use std::mem::offset_of;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;

/// The number of this ABI. It changes only when an older library would stop working.
pub const ABI_VERSION: u32 = 1;

/// The one symbol that a stage's library exports: a function that returns its [`StageTable`].
pub const ENTRY_SYMBOL: &str = "taxiway_stage";

/// A stage's function. It sends its answer, or its error, through [`HostTable::reply`], and returns
/// zero unless it failed.
pub type StageFunction =
    unsafe extern "C" fn(host: *const HostTable, request: *const c_char) -> i32;

/// What a library offers.
#[repr(C)]
pub struct StageTable {
    /// [`ABI_VERSION`].
    pub abi: u32,
    /// The size of this table, by which later fields are known to be there.
    pub size: u32,
    /// Replies with a [`Description`](crate::Description).
    pub describe: Option<StageFunction>,
    /// Takes a [`PlanRequest`](crate::PlanRequest) and replies with a
    /// [`PlanReply`](crate::PlanReply).
    pub plan: Option<StageFunction>,
    /// Takes a [`Call`](crate::Call) and replies with [`Notes`](crate::Notes). If it is null, the
    /// runner makes one task for each part of the input `in`.
    pub run: Option<StageFunction>,
    /// Takes a [`Call`](crate::Call) and replies with [`Notes`](crate::Notes).
    pub task: Option<StageFunction>,
}

/// What the runner lends for the length of one call. Any thread may use it.
///
/// A function that returns `*mut c_char` returns null, or an [`Error`](crate::Error) as JSON.
/// All text from the host goes back to `release`. A buffer of length 0 may be a null pointer.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct HostTable {
    /// [`ABI_VERSION`].
    pub abi: u32,
    /// The size of this table, by which later fields are known to be there.
    pub size: u32,
    /// The first argument of the functions below.
    pub context: *mut c_void,
    /// Takes a copy of the stage's answer.
    pub reply: unsafe extern "C" fn(context: *mut c_void, json: *const c_char),
    /// Frees text that the host returned.
    pub release: unsafe extern "C" fn(text: *mut c_char),
    /// Serves a request, and gives its answer unless `answer` is null.
    pub request: unsafe extern "C" fn(
        context: *mut c_void,
        json: *const c_char,
        answer: *mut *mut c_char,
    ) -> *mut c_char,
    /// Streams a table or a query.
    pub read: unsafe extern "C" fn(
        context: *mut c_void,
        json: *const c_char,
        stream: *mut FFI_ArrowArrayStream,
    ) -> *mut c_char,
    /// Adds a batch, as a struct array, to an output. It takes the array over, and borrows the
    /// schema.
    pub write: unsafe extern "C" fn(
        context: *mut c_void,
        port: *const c_char,
        array: *mut FFI_ArrowArray,
        schema: *const FFI_ArrowSchema,
    ) -> *mut c_char,
    /// Reads from an open file. `length` is the buffer's size going in and the bytes read coming
    /// out.
    pub read_at: unsafe extern "C" fn(
        context: *mut c_void,
        handle: u64,
        offset: u64,
        buffer: *mut u8,
        length: *mut usize,
    ) -> *mut c_char,
    /// Adds bytes to a new file.
    pub append: unsafe extern "C" fn(
        context: *mut c_void,
        handle: u64,
        bytes: *const u8,
        length: usize,
    ) -> *mut c_char,
}

/// The sizes of the two tables as ABI 1 first had them. Each side needs this much of the other's
/// table, and must compare `size` with a later field's end before it reads that field.
pub(super) const FIRST_STAGE_TABLE_SIZE: usize =
    offset_of!(StageTable, task) + size_of::<StageFunction>();
pub(super) const FIRST_HOST_TABLE_SIZE: usize =
    offset_of!(HostTable, append) + size_of::<StageFunction>();
