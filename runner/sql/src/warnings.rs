//! The list to which every step of a query adds its warnings.

use std::sync::{Arc, Mutex};

use indexmap::IndexSet;
use taxiway_system::lock;

/// The warnings of one or more queries, each once. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct Warnings(Arc<Mutex<IndexSet<String>>>);

impl Warnings {
    pub(crate) fn add(&self, warning: impl Into<String>) {
        lock(&self.0).insert(warning.into());
    }

    /// Removes the warnings so far and returns them, the oldest first.
    pub fn take(&self) -> Vec<String> {
        lock(&self.0).drain(..).collect()
    }
}
