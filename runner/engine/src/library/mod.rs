//! The files of stage libraries. Nothing here loads one.

mod builtin;
mod file;

pub use self::builtin::unpack_built_in;
pub use self::file::{LibraryFile, Origin, PLUGIN_PATH};
