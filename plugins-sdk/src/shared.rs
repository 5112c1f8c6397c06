//! A value that tasks in one process build once and share.

use std::sync::{Arc, Mutex, PoisonError};

use crate::Result;

/// Keeps the value that was built last, such as the lookup table that all of a join's tasks probe.
/// Put it in a `static`. It only saves time: a task may run in a process of its own.
pub struct Shared<T>(Mutex<Option<(String, Arc<Slot<T>>)>>);

type Slot<T> = Mutex<Option<Arc<T>>>;

impl<T> Shared<T> {
    /// An empty one.
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// The value for `key`, which must name all that the value depends on. Tasks that ask for the
    /// same key wait for one `build`; tasks with different keys build side by side.
    pub fn get(&self, key: &str, build: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        let slot = {
            let mut last = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            last.take_if(|(held, _)| held != key);
            last.get_or_insert_with(|| (key.to_owned(), Arc::default()))
                .1
                .clone()
        };
        let mut value = slot.lock().unwrap_or_else(PoisonError::into_inner);
        match &*value {
            Some(value) => Ok(value.clone()),
            None => Ok(value.insert(Arc::new(build()?)).clone()),
        }
    }
}

impl<T> Default for Shared<T> {
    fn default() -> Self {
        Self::new()
    }
}
