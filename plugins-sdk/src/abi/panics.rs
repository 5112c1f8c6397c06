//! Turning a panic into an error, because no panic may cross into C.

use std::any::Any;
use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::error::{Error, Result};

thread_local! {
    /// `Some` while this thread is inside [`catch_panic`]. The hook writes " at FILE:LINE" there.
    static PANIC_LOCATION: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Runs `work`. If it panics, the error has the panic's message and location.
pub(super) fn catch_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(install_hook);

    // Calls nest when a stage calls back into its host, so the outer value is put back afterwards.
    let outer = PANIC_LOCATION.replace(Some(String::new()));
    let caught = panic::catch_unwind(AssertUnwindSafe(work));
    let location = PANIC_LOCATION.replace(outer).unwrap_or_default();

    caught.unwrap_or_else(|payload| {
        let message = panic_message(&*payload);
        Err(Error::new(format!("panicked{location}: {message}"))
            .hint("this is a bug in the stage; tell its author")
            .in_data())
    })
}

/// Only a hook is told where a panic happened. Panics outside [`catch_panic`] go to the old hook.
fn install_hook() {
    let previous_hook = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        PANIC_LOCATION.with_borrow_mut(|location| match (location, info.location()) {
            (Some(location), Some(at)) => *location = format!(" at {}:{}", at.file(), at.line()),
            _ => previous_hook(info),
        });
    }));
}

fn panic_message(payload: &(dyn Any + Send)) -> &str {
    // `panic!` carries a `String` if it formats anything, and a `&str` if not.
    if let Some(message) = payload.downcast_ref::<String>() {
        return message;
    }
    payload.downcast_ref::<&str>().unwrap_or(&"no message")
}
