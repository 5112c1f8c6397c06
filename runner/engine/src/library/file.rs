//! A library's file, and where it was found.

use std::fs;
use std::path::{Path, PathBuf};

use object::Object;
use serde::{Deserialize, Serialize};
use taxiway_sdk::abi::ENTRY_SYMBOL;
use taxiway_sdk::{Error, Result};
use taxiway_system::OnFile;

/// The environment variable that lists more folders of libraries.
pub const PLUGIN_PATH: &str = "TAXIWAY_PLUGIN_PATH";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Origin {
    Plugins,
    PluginPath,
    BuiltIn,
}

/// A dynamic library that exports a stage.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LibraryFile {
    /// An absolute path.
    pub path: PathBuf,
    /// BLAKE3 of its content.
    pub hash: String,
    pub(crate) origin: Origin,
}

impl LibraryFile {
    /// Checks that a file exports the entry point, without loading it: that would run a stranger's
    /// code.
    pub(crate) fn examine(path: &Path, origin: Origin) -> Result<Self> {
        let name = path.display();
        let bytes = fs::read(path).cannot("read", path)?;
        let Ok(exports) = object::File::parse(&*bytes).and_then(|library| library.exports()) else {
            return Err(Error::new(format!("{name} is not a dynamic library"))
                .hint("name the file that building the stage made"));
        };
        if !exports.iter().any(|export| is_entry_point(export.name())) {
            let message =
                format!("{name} is not a Taxiway stage: it does not export `{ENTRY_SYMBOL}`");
            return Err(Error::new(message).hint("a stage in Rust exports it with `export_stage!`"));
        }
        Ok(Self {
            path: std::path::absolute(path).cannot("find", path)?,
            hash: blake3::hash(&bytes).to_hex().to_string(),
            origin,
        })
    }

    /// Where it came from, in words.
    pub fn provenance(&self) -> String {
        match self.origin {
            Origin::Plugins => format!("{} (plugins)", self.path.display()),
            Origin::PluginPath => format!("{} ({PLUGIN_PATH})", self.path.display()),
            Origin::BuiltIn => "built-in".to_owned(),
        }
    }
}

/// On macOS a symbol has an underscore before its name.
fn is_entry_point(symbol: &[u8]) -> bool {
    symbol.strip_prefix(b"_").unwrap_or(symbol) == ENTRY_SYMBOL.as_bytes()
}
