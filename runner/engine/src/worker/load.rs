//! Loading a stage's library.
#![allow(unsafe_code)]

use std::collections::HashMap;
use std::error::Error as _;
use std::sync::{LazyLock, Mutex};

use taxiway_sdk::abi::{ENTRY_SYMBOL, Plugin, StageTable};
use taxiway_sdk::{Error, Result};
use taxiway_system::lock;

use crate::library::{LibraryFile, Origin};

type EntryPoint = unsafe extern "C" fn() -> *const StageTable;

/// Loads a library, once for each process.
pub fn load(file: &LibraryFile) -> Result<Plugin> {
    static LOADED: LazyLock<Mutex<HashMap<String, Plugin>>> = LazyLock::new(Mutex::default);
    let mut loaded = lock(&LOADED);
    if let Some(plugin) = loaded.get(&file.hash) {
        return Ok(*plugin);
    }

    // SAFETY: loading runs the library's own code. The user asked for it, and this process exists
    // to contain it.
    let library = unsafe { libloading::Library::new(&file.path) }.map_err(cannot_load)?;
    refuse_if_rebuilt(file)?;

    let library = Box::leak(Box::new(library));
    // SAFETY: the ABI gives the symbol this signature, and the library is never unloaded.
    let plugin = unsafe {
        let entry_point = library.get::<EntryPoint>(ENTRY_SYMBOL)?;
        Plugin::new(entry_point())?
    };
    loaded.insert(file.hash.clone(), plugin);
    Ok(plugin)
}

fn cannot_load(error: libloading::Error) -> Error {
    // The system's own words are in the source.
    let cause = error.source().unwrap_or(&error);
    Error::new(cause.to_string()).hint(
        "check that it was built for this machine, and that its folder allows programs to run",
    )
}

/// Results are stored under the library's hash, so it must be that of the code that makes them. A
/// built-in library has its hash in its name, and is never rewritten with other code.
fn refuse_if_rebuilt(file: &LibraryFile) -> Result<()> {
    if file.origin == Origin::BuiltIn {
        return Ok(());
    }
    if LibraryFile::examine(&file.path, file.origin)?.hash != file.hash {
        let message = format!("{} was rebuilt during the run", file.path.display());
        return Err(Error::new(message).hint("run again"));
    }
    Ok(())
}
