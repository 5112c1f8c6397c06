//! Loading a stage's library.
#![allow(unsafe_code)]

use std::collections::HashMap;
use std::sync::{LazyLock, Mutex};

use taxiway_sdk::abi::{ENTRY_SYMBOL, Plugin, StageTable};
use taxiway_sdk::{Error, Result};

use crate::library::{self, LibraryFile, Origin};
use crate::lock;

pub fn load(file: &LibraryFile) -> Result<Plugin> {
    static LOADED: LazyLock<Mutex<HashMap<String, Plugin>>> = LazyLock::new(Mutex::default);
    let mut loaded = lock(&LOADED);
    if let Some(plugin) = loaded.get(&file.hash) {
        return Ok(*plugin);
    }
    // SAFETY: loading runs the library's own code. The user asked for it, and this process exists to contain it.
    let library = unsafe { libloading::Library::new(&file.path) }.map_err(|error| {
        Error::new(
            std::error::Error::source(&error)
                .map_or_else(|| error.to_string(), ToString::to_string),
        )
        .hint(
            "check that it was built for this machine, and that its folder allows programs to run",
        )
    })?;
    // Results are stored under the hash, so it must be that of the code that makes them.
    if file.origin != Origin::BuiltIn
        && library::examine(&file.path, file.origin)?.hash != file.hash
    {
        return Err(Error::new(format!(
            "{} was rebuilt during the run",
            file.path.display()
        ))
        .hint("run again"));
    }
    // SAFETY: the ABI gives the symbol this signature, and the library is never unloaded.
    let plugin = unsafe {
        let entry = Box::leak(Box::new(library))
            .get::<unsafe extern "C" fn() -> *const StageTable>(ENTRY_SYMBOL)?;
        Plugin::new(entry())?
    };
    loaded.insert(file.hash.clone(), plugin);
    Ok(plugin)
}
