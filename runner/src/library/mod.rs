//! Finding stage libraries: under `plugins:`, then on `TAXIWAY_PLUGIN_PATH`, then built in.

mod builtin;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{env, fs};

use object::Object;
use serde::{Deserialize, Serialize};
use taxiway_sdk::abi::ENTRY_SYMBOL;
use taxiway_sdk::{Description, Error, Result, did_you_mean};

use crate::failure::{Mistake, OnFile};
use crate::graph::underlined;
use crate::output::terminal;
use crate::pipeline::Word;
use crate::worker::Inspector;

pub const PATH_VARIABLE: &str = "TAXIWAY_PLUGIN_PATH";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Origin {
    Plugins,
    PluginPath,
    BuiltIn,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LibraryFile {
    pub path: PathBuf,
    /// BLAKE3 of its content.
    pub hash: String,
    pub origin: Origin,
}

impl LibraryFile {
    /// Where it came from, in words.
    pub fn provenance(&self) -> String {
        match self.origin {
            Origin::Plugins => format!("{} (plugins)", self.path.display()),
            Origin::PluginPath => format!("{} ({PATH_VARIABLE})", self.path.display()),
            Origin::BuiltIn => "built-in".to_owned(),
        }
    }
}

pub struct Library {
    pub file: LibraryFile,
    pub description: Description,
}

#[derive(Default)]
pub struct Libraries {
    /// In order of search, so the first of a name hides the rest.
    pub found: Vec<Arc<Library>>,
    /// Why each other library in the searched folders is no stage.
    passed_over: Vec<String>,
}

impl Libraries {
    pub fn discover(
        plugins: &[Word],
        folder: &Path,
        inspector: &Inspector,
        mistakes: &mut Vec<Mistake>,
    ) -> Result<Self> {
        let mut libraries = Self::default();
        for plugin in plugins {
            if let Err(error) =
                libraries.add_place(&folder.join(&plugin.text), Origin::Plugins, inspector)
            {
                mistakes.extend(underlined(error, &plugin.span));
            }
        }
        for place in env::split_paths(&env::var_os(PATH_VARIABLE).unwrap_or_default())
            .filter(|place| place.exists())
        {
            libraries
                .add_place(&place, Origin::PluginPath, inspector)
                .map_err(|error| error.context(PATH_VARIABLE))?;
        }
        for (path, hash) in builtin::unpack()? {
            libraries.add(
                LibraryFile {
                    path,
                    hash,
                    origin: Origin::BuiltIn,
                },
                inspector,
            )?;
        }
        Ok(libraries)
    }

    pub fn find(&self, name: &str) -> Result<Arc<Library>> {
        self.found
            .iter()
            .find(|library| library.description.name == name)
            .cloned()
            .ok_or_else(|| {
                let mut hint = did_you_mean(
                    name,
                    "kinds of stage",
                    self.visible().map(|library| &library.description.name),
                );
                hint.extend(
                    self.passed_over
                        .iter()
                        .take(5)
                        .map(|reason| format!("\npassed over: {reason}")),
                );
                Error::new(format!("unknown stage `{name}`: no library offers it")).hint(hint)
            })
    }

    pub fn is_hidden(&self, library: &Arc<Library>) -> bool {
        let first = self
            .found
            .iter()
            .find(|other| other.description.name == library.description.name);
        first.is_some_and(|first| !Arc::ptr_eq(first, library))
    }

    pub fn visible(&self) -> impl Iterator<Item = &Arc<Library>> + Clone {
        self.found.iter().filter(|library| !self.is_hidden(library))
    }

    /// A file must be a stage. A folder may also hold other things.
    fn add_place(&mut self, place: &Path, origin: Origin, inspector: &Inspector) -> Result<()> {
        if !place.exists() {
            return Err(Error::new(format!("the plugin {} does not exist", place.display()))
                .hint("build it first, with `cargo build --release` in its folder, or correct the path"));
        }
        if !place.is_dir() {
            return self.add(examine(place, origin)?, inspector);
        }
        let mut paths: Vec<PathBuf> = fs::read_dir(place)
            .cannot("list", place)?
            .flatten()
            .map(|entry| entry.path())
            .collect();
        paths.retain(|path| {
            path.extension()
                .is_some_and(|extension| extension == env::consts::DLL_EXTENSION)
        });
        paths.sort();
        for path in paths {
            match examine(&path, origin).map(|file| self.add(file, inspector)) {
                Ok(Ok(())) => {}
                Ok(Err(broken)) => {
                    // It may have been meant to hide a built-in stage, so this is never passed over in silence.
                    terminal::warn(&broken.to_string());
                    self.passed_over.push(broken.to_string());
                }
                Err(no_stage) => self
                    .passed_over
                    .extend(no_stage.problems.into_iter().map(|problem| problem.message)),
            }
        }
        Ok(())
    }

    fn add(&mut self, file: LibraryFile, inspector: &Inspector) -> Result<()> {
        let description = inspector
            .describe(&file)
            .map_err(|error| error.context(format!("cannot load {}", file.path.display())))?;
        self.found.push(Arc::new(Library { file, description }));
        Ok(())
    }
}

/// Checks that a file exports the entry point, without loading it: that would run a stranger's code.
pub fn examine(path: &Path, origin: Origin) -> Result<LibraryFile> {
    let bytes = fs::read(path).cannot("read", path)?;
    let exports = object::File::parse(&*bytes)
        .and_then(|library| library.exports())
        .map_err(|_| {
            Error::new(format!("{} is not a dynamic library", path.display()))
                .hint("name the file that building the stage made")
        })?;
    let is_entry = |name: &[u8]| name.strip_prefix(b"_").unwrap_or(name) == ENTRY_SYMBOL.as_bytes();
    if !exports.iter().any(|export| is_entry(export.name())) {
        return Err(Error::new(format!(
            "{} is not a Taxiway stage: it does not export `{ENTRY_SYMBOL}`",
            path.display()
        ))
        .hint("a stage in Rust exports it with `export_stage!`"));
    }
    let path = std::path::absolute(path).cannot("find", path)?;
    Ok(LibraryFile {
        path,
        hash: blake3::hash(&bytes).to_hex().to_string(),
        origin,
    })
}
