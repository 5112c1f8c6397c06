//! The C boundary between the runner and a stage, as `include/taxiway.h` declares it.
//!
//! A stage author needs nothing from here but [`export_stage!`](crate::export_stage).
//! Only C types, JSON text and the Arrow C interfaces cross, and the side that allocates frees.
#![allow(unsafe_code)]

// What both sides share.
mod messages;
mod panics;
mod tables;

// The stage's side.
mod export;
mod host_client;

// The host's side.
mod host_server;
mod plugin;

pub use export::table_of;
pub use plugin::Plugin;
pub use tables::{ABI_VERSION, ENTRY_SYMBOL, HostTable, StageFunction, StageTable};

/// Exports a [`Stage`](crate::Stage) or a [`RowStage`](crate::RowStage) from a `cdylib`. Use it
/// once.
#[macro_export]
macro_rules! export_stage {
    ($stage:ty) => {
        /// The entry point that Taxiway looks for.
        #[allow(unsafe_code)]
        #[unsafe(no_mangle)]
        pub extern "C" fn taxiway_stage() -> *const $crate::abi::StageTable {
            static TABLE: $crate::abi::StageTable = $crate::abi::table_of::<$stage>();
            &TABLE
        }
    };
}

#[cfg(test)]
mod tests;
