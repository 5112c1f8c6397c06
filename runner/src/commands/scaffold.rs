//! `init` and `new-stage`: folders to start from, which the binary carries.

use std::fs;
use std::path::Path;

use taxiway_sdk::Error;
use taxiway_system::{OnFile, resolved};

use crate::error::{CommandError, CommandResult};
use crate::output::text::print;

/// Each file's path within the new folder, and its content.
type NewFiles = Vec<(String, Vec<u8>)>;

/// A file of this repository, under the same path.
macro_rules! from_checkout {
    ($path:literal) => {
        (
            $path.to_owned(),
            include_bytes!(concat!("../../../", $path)).to_vec(),
        )
    };
}

/// The SDK's files, as the build script lists them.
static SDK: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/sdk.rs"));

const STAGE_TEMPLATE: [(&str, &str); 5] = [
    (
        "Cargo.toml",
        include_str!("../../templates/stage/Cargo.toml.in"),
    ),
    ("src/lib.rs", include_str!("../../templates/stage/lib.rs")),
    (
        "pipeline.yaml",
        include_str!("../../templates/stage/pipeline.yaml"),
    ),
    (
        "readings.csv",
        include_str!("../../templates/stage/readings.csv"),
    ),
    (".gitignore", "/target\n"),
];

pub fn init(folder: &Path) -> CommandResult {
    let files = vec![
        from_checkout!("pipeline.yaml"),
        from_checkout!("examples/nyc/README.md"),
        from_checkout!("examples/nyc/flights.csv.zst"),
        from_checkout!("examples/nyc/weather.csv.zst"),
    ];
    write_new(folder, files)?;
    let folder = folder.display();
    let next = format!("cd {folder}\n  taxiway run\n  taxiway report");
    Ok(print(&format!("Created {folder}. Next:\n\n  {next}"))?)
}

pub fn new_stage(folder: &Path) -> CommandResult {
    let name = crate_name(folder).map_err(CommandError::usage)?;
    let mut files = NewFiles::new();
    for (path, template) in STAGE_TEMPLATE {
        let text = template.replace("STAGE_NAME", &name);
        files.push((path.to_owned(), text.into_bytes()));
    }
    for (path, text) in SDK {
        files.push((format!("taxiway-sdk/{path}"), text.as_bytes().to_vec()));
    }
    // Cargo keeps the versions that this taxiway was tested with, and drops the entries it has no
    // use for.
    files.push(from_checkout!("Cargo.lock"));
    write_new(folder, files)?;

    let next = format!(
        "cd {}\n  cargo test --release\n  cargo build --release\n  taxiway run\n  \
         taxiway show result",
        folder.display()
    );
    let created = format!("Created the stage `{name}`; its code is src/lib.rs.");
    Ok(print(&format!("{created} Next:\n\n  {next}"))?)
}

fn crate_name(folder: &Path) -> Result<String, Error> {
    let folder = resolved(folder);
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    if !name.starts_with(|c: char| c.is_ascii_alphabetic()) || !name.chars().all(is_allowed) {
        return Err(Error::new(format!("`{name}` cannot name a crate"))
            .hint("start with a letter, and use letters, digits, `-` and `_`"));
    }
    Ok(name.into_owned())
}

/// Writes all the files, or none if any is there already.
fn write_new(folder: &Path, files: NewFiles) -> CommandResult {
    for (path, _) in &files {
        let path = folder.join(path);
        if path.symlink_metadata().is_ok() {
            let error = Error::new(format!("{} already exists", path.display()));
            return Err(CommandError::usage(error.hint("choose a new folder")));
        }
    }
    for (path, bytes) in files {
        let path = folder.join(path);
        fs::create_dir_all(path.parent().unwrap_or(folder)).cannot("write", &path)?;
        fs::write(&path, bytes).cannot("write", &path)?;
    }
    Ok(())
}
