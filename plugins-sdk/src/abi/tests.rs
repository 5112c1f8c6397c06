//! The layout of the two tables, and how each side treats a table of another size.

use std::ffi::{CStr, c_char, c_void};
use std::mem::offset_of;

use super::export::table_of;
use super::plugin::Plugin;
use super::tables::*;
use crate::prelude::*;

/// Compiled plugins rely on these offsets for ever. New fields go after them.
#[test]
#[cfg(target_pointer_width = "64")]
fn abi_1_is_frozen() {
    assert_eq!((ABI_VERSION, ENTRY_SYMBOL), (1, "taxiway_stage"));
    macro_rules! offsets {
        ($table:ty: $($field:ident),*) => { [$(offset_of!($table, $field)),*] };
    }
    assert_eq!(
        offsets!(StageTable: abi, size, describe, plan, run, task),
        [0, 4, 8, 16, 24, 32]
    );
    let host_offsets = offsets!(
        HostTable: abi, size, context, reply, release, request, read, write, read_at, append
    );
    assert_eq!(host_offsets, [0, 4, 8, 16, 24, 32, 40, 48, 56, 64]);
    assert_eq!((FIRST_STAGE_TABLE_SIZE, FIRST_HOST_TABLE_SIZE), (40, 72));
}

#[derive(Deserialize, Serialize, JsonSchema)]
struct Nothing {}

impl RowStage for Nothing {
    const NAME: &str = "nothing";

    fn columns(&self, _: &Schema) -> Result<Vec<Field>> {
        Ok(Vec::new())
    }

    fn rows(&self, _: &RecordBatch, _: &Job) -> Result<Vec<ArrayRef>> {
        Ok(Vec::new())
    }
}

/// A host's table that ends after `reply`.
#[repr(C)]
struct ShortHost {
    abi: u32,
    size: u32,
    context: *mut c_void,
    reply: unsafe extern "C" fn(*mut c_void, *const c_char),
}

unsafe extern "C" fn keep_reply(context: *mut c_void, json: *const c_char) {
    // SAFETY: the context is the string below, and the stage sends a C string.
    unsafe { *context.cast::<String>() = CStr::from_ptr(json).to_string_lossy().into_owned() };
}

/// The status and the reply of `describe`, for a host that states this size.
fn describe_with_size(size: usize) -> (i32, String) {
    let mut reply = String::new();
    let host = ShortHost {
        abi: ABI_VERSION,
        size: size as u32,
        context: (&raw mut reply).cast(),
        reply: keep_reply,
    };
    let describe = table_of::<Nothing>().describe.unwrap();
    // SAFETY: the table is at least as long as it states.
    let status = unsafe { describe((&raw const host).cast(), c"{}".as_ptr()) };
    (status, reply)
}

#[test]
fn a_stage_reads_no_further_than_the_hosts_size() {
    let (status, reply) = describe_with_size(size_of::<ShortHost>());
    assert!(
        status == 1 && reply.contains("too short"),
        "{status}: {reply}"
    );
    assert_eq!(
        describe_with_size(offset_of!(ShortHost, reply)),
        (1, String::new())
    );
}

#[test]
fn the_host_refuses_a_short_stage_table_and_takes_a_longer_one() {
    let with_size = |size: usize| {
        let table = StageTable {
            size: size as u32,
            ..table_of::<Nothing>()
        };
        // SAFETY: the table has every field that the host knows of.
        unsafe { Plugin::new(&table) }.is_ok()
    };
    assert!(!with_size(offset_of!(StageTable, task)));
    assert!(with_size(size_of::<StageTable>()));
    assert!(with_size(size_of::<StageTable>() + 8));
}
