//! Finding stage libraries: under `plugins:`, then on `TAXIWAY_PLUGIN_PATH`, then built in.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{env, fs, ptr};

use taxiway_pipeline::{SpannedError, Word};
use taxiway_sdk::{Description, Error, Result, did_you_mean};
use taxiway_system::OnFile;

use crate::event::Event;
use crate::library::{LibraryFile, Origin, PLUGIN_PATH, unpack_built_in};
use crate::worker::{Inspector, Workers};

/// A hint names this many of the libraries that were passed over.
const PASSED_OVER_NAMED: usize = 5;

/// A kind of stage.
pub struct Library {
    /// Where its code is.
    pub file: LibraryFile,
    /// Its name, ports, options and help.
    pub description: Description,
}

/// The kinds of stage that a pipeline can use.
#[derive(Default)]
pub struct Libraries {
    /// In order of search, so the first of a name hides the rest.
    pub found: Vec<Library>,
    /// Why each other library in the searched folders is no stage.
    passed_over: Vec<String>,
}

impl Libraries {
    /// Searches without a [`Project`](crate::Project). `plugins` are paths that start at `folder`,
    /// and what is wrong with one goes into `errors`.
    pub fn discover(
        plugins: &[Word],
        folder: &Path,
        on_event: impl Fn(Event) + Send + Sync + 'static,
        errors: &mut Vec<SpannedError>,
    ) -> Result<Self> {
        let inspector = Inspector::new(Arc::new(Workers::new(on_event)));
        Self::discover_with(&inspector, plugins, folder, errors)
    }

    pub(crate) fn discover_with(
        inspector: &Inspector,
        plugins: &[Word],
        folder: &Path,
        errors: &mut Vec<SpannedError>,
    ) -> Result<Self> {
        let mut libraries = Self::default();
        for plugin in plugins {
            let path = folder.join(&plugin.text);
            if let Err(error) = libraries.add_path(&path, Origin::Plugins, inspector) {
                errors.extend(SpannedError::all_at(&plugin.span, error));
            }
        }

        let plugin_path = env::var_os(PLUGIN_PATH).unwrap_or_default();
        for path in env::split_paths(&plugin_path).filter(|path| path.exists()) {
            let added = libraries.add_path(&path, Origin::PluginPath, inspector);
            added.map_err(|error| error.context(PLUGIN_PATH))?;
        }

        for file in unpack_built_in()? {
            libraries.add(file, inspector)?;
        }
        Ok(libraries)
    }

    /// The library that `uses: name` means.
    pub fn find(&self, name: &str) -> Result<&Library> {
        if let Some(library) = self.first_named(name) {
            return Ok(library);
        }
        let names = self.visible().into_iter().map(|stage| &stage.name);
        let mut hint = did_you_mean(name, "kinds of stage", names);
        for reason in self.passed_over.iter().take(PASSED_OVER_NAMED) {
            hint += &format!("\npassed over: {reason}");
        }
        Err(Error::new(format!("unknown stage `{name}`: no library offers it")).hint(hint))
    }

    /// Whether an earlier library has the same name.
    pub fn is_hidden(&self, library: &Library) -> bool {
        let first = self.first_named(&library.description.name);
        first.is_some_and(|first| !ptr::eq(first, library))
    }

    /// The descriptions of those that are not hidden.
    pub fn visible(&self) -> Vec<&Description> {
        let visible = self.found.iter().filter(|library| !self.is_hidden(library));
        visible.map(|library| &library.description).collect()
    }

    fn first_named(&self, name: &str) -> Option<&Library> {
        let mut found = self.found.iter();
        found.find(|library| library.description.name == name)
    }

    /// A file must be a stage. A folder may also hold other things.
    fn add_path(&mut self, path: &Path, origin: Origin, inspector: &Inspector) -> Result<()> {
        if !path.exists() {
            let message = format!("the plugin {} does not exist", path.display());
            return Err(Error::new(message).hint(
                "build it first, with `cargo build --release` in its folder, or correct the path",
            ));
        }
        if !path.is_dir() {
            return self.add(LibraryFile::examine(path, origin)?, inspector);
        }

        for path in dynamic_libraries_in(path)? {
            let file = match LibraryFile::examine(&path, origin) {
                Ok(file) => file,
                Err(no_stage) => {
                    let reasons = no_stage.problems.into_iter().map(|problem| problem.message);
                    self.passed_over.extend(reasons);
                    continue;
                }
            };
            if let Err(error) = self.add(file, inspector) {
                // It may have been meant to hide a built-in stage, so it is never passed over in
                // silence.
                inspector.workers.emit(Event::Warning(&error.to_string()));
                self.passed_over.push(error.to_string());
            }
        }
        Ok(())
    }

    fn add(&mut self, file: LibraryFile, inspector: &Inspector) -> Result<()> {
        let description = inspector
            .describe(&file)
            .map_err(|error| error.context(format!("cannot load {}", file.path.display())))?;
        self.found.push(Library { file, description });
        Ok(())
    }
}

/// In order of name.
fn dynamic_libraries_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).cannot("list", folder)?.flatten() {
        let path = entry.path();
        if path.extension() == Some(env::consts::DLL_EXTENSION.as_ref()) {
            paths.push(path);
        }
    }
    paths.sort();
    Ok(paths)
}
