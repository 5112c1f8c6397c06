//! What the runner's other crates need from the operating system.
//!
//! [`platform`] holds all code that differs between systems. The rest is portable: writing a file
//! in one step, resolving a path, and errors that name their file.

mod files;
pub mod platform;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use crate::files::{OnFile, aside, entries, resolved, write_aside};

/// Locks a mutex. Nothing that the runner guards is left half-changed by a panic, so poison is
/// passed over.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
