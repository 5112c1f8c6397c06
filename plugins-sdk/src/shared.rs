//! A value that tasks in one process build once and share.

use std::sync::{Arc, Mutex, PoisonError};

use crate::error::Result;

/// Keeps the value that was built last, such as the lookup table that all of a join's tasks probe.
/// Put it in a `static`. It only saves time: a task may run in a process of its own.
pub struct Shared<T>(Mutex<Option<Latest<T>>>);

/// The key that was asked for last, and its value.
struct Latest<T> {
    key: String,
    value: Arc<LazyValue<T>>,
}

/// `None` until a build succeeds. Whoever builds holds the lock, so that the others wait.
type LazyValue<T> = Mutex<Option<Arc<T>>>;

impl<T> Shared<T> {
    /// An empty one.
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// The value for `key`, which must name all that the value depends on. Tasks that ask for the
    /// same key wait for one `build`; tasks with different keys build side by side.
    pub fn get(&self, key: &str, build: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
        let lazy = self.switch_to(key);
        let mut value = lazy.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(built) = &*value {
            return Ok(built.clone());
        }

        let built = Arc::new(build()?);
        *value = Some(built.clone());
        Ok(built)
    }

    /// The outer lock is held only in here, so one key's build does not hold up another's.
    fn switch_to(&self, key: &str) -> Arc<LazyValue<T>> {
        let mut latest = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(latest) = &*latest
            && latest.key == key
        {
            return latest.value.clone();
        }

        // The value of the previous key lives on only as long as some task still uses it.
        let value = Arc::new(Mutex::new(None));
        *latest = Some(Latest {
            key: key.to_owned(),
            value: value.clone(),
        });
        value
    }
}

impl<T> Default for Shared<T> {
    fn default() -> Self {
        Self::new()
    }
}
