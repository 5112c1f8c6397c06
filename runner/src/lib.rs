//! The Taxiway runner. A run reads left to right:
//! `pipeline` -> `graph` -> `plan` -> `cache` -> `execute` -> `output`.
//!
//! `docs/architecture.md` maps the rest.

mod cache;
mod cli;
#[cfg(feature = "cluster")]
mod cluster;
mod commands;
mod execute;
mod failure;
mod graph;
mod library;
mod output;
mod pipeline;
mod plan;
mod platform;
mod project;
mod sql;
mod storage;
mod worker;

use std::process::ExitCode;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Runs the command line.
pub fn main() -> ExitCode {
    platform::start();
    match cli::parse().and_then(commands::dispatch) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            failure.print();
            ExitCode::from(failure.status)
        }
    }
}

/// Nothing that a mutex guards here is left half-changed by a panic, so poison is passed over.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
