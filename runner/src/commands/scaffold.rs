//! `init` and `new-stage`: folders to start from, which the binary carries.

use std::fs;
use std::path::Path;

use taxiway_sdk::Error;

use crate::failure::{Failure, OnFile, Outcome};
use crate::output::print;

macro_rules! from_checkout {
    ($($path:literal),* $(,)?) => { [$(($path, include_bytes!(concat!("../../../", $path)).as_slice())),*] };
}

static SDK: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/sdk.rs"));

pub fn init(folder: &Path) -> Outcome {
    let example = from_checkout![
        "pipeline.yaml",
        "examples/nyc/README.md",
        "examples/nyc/flights.csv.zst",
        "examples/nyc/weather.csv.zst"
    ];
    write_new(
        folder,
        example
            .map(|(path, bytes)| (path.to_owned(), bytes.to_vec()))
            .into(),
    )?;
    Ok(print(&format!(
        "Created {0}. Next:\n\n  cd {0}\n  taxiway run\n  taxiway report",
        folder.display()
    ))?)
}

pub fn new_stage(folder: &Path) -> Outcome {
    let name = crate::storage::resolved(folder)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into_owned();
    let is_name = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_');
    if !is_name {
        return Err(Failure::usage(
            Error::new(format!("`{name}` cannot name a crate"))
                .hint("start with a letter, and use letters, digits, `-` and `_`"),
        ));
    }
    let templates = [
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
    let own = templates.map(|(path, text)| {
        (
            path.to_owned(),
            text.replace("STAGE_NAME", &name).into_bytes(),
        )
    });
    let sdk = SDK
        .iter()
        .map(|(path, text)| (format!("taxiway-sdk/{path}"), text.as_bytes().to_vec()));
    // Cargo keeps the versions that this taxiway was tested with, and drops the entries it has no use for.
    let lock = from_checkout!["Cargo.lock"].map(|(path, bytes)| (path.to_owned(), bytes.to_vec()));
    write_new(folder, own.into_iter().chain(sdk).chain(lock).collect())?;
    Ok(print(&format!(
        "Created the stage `{name}`; its code is src/lib.rs. Next:\n\n  cd {}\n  cargo test --release\n  cargo build --release\n  taxiway run\n  taxiway show result",
        folder.display()
    ))?)
}

/// Writes all the files, or none if any is there already.
fn write_new(folder: &Path, files: Vec<(String, Vec<u8>)>) -> Outcome {
    if let Some(path) = files
        .iter()
        .map(|(path, _)| folder.join(path))
        .find(|path| path.symlink_metadata().is_ok())
    {
        return Err(Failure::usage(
            Error::new(format!("{} already exists", path.display())).hint("choose a new folder"),
        ));
    }
    for (path, bytes) in files {
        let path = folder.join(path);
        fs::create_dir_all(path.parent().unwrap_or(folder))
            .and_then(|()| fs::write(&path, bytes))
            .cannot("write", &path)?;
    }
    Ok(())
}
