//! Lists the SDK's files for `new-stage`, which copies them because the SDK is on no registry.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let runner = PathBuf::from(env::var_os("CARGO_MANIFEST_DIR").expect("cargo sets it"));
    let workspace = runner.parent().expect("the runner is in a workspace");
    let workspace_manifest = workspace.join("Cargo.toml");
    let sdk = workspace.join("plugins-sdk");
    println!("cargo::rerun-if-changed={}", workspace_manifest.display());
    println!("cargo::rerun-if-changed={}", sdk.display());

    let manifest = standalone_manifest(
        &fs::read_to_string(sdk.join("Cargo.toml"))?,
        &fs::read_to_string(workspace_manifest)?,
    );
    let mut files = Vec::new();
    add_files_below(&sdk.join("src"), &mut files)?;
    add_files_below(&sdk.join("include"), &mut files)?;

    let mut list = format!("(\"Cargo.toml\", {manifest:?}),\n");
    for path in files {
        let name = path.strip_prefix(&sdk).expect("a file of the SDK");
        list += &format!("({name:?}, include_str!({path:?})),\n");
    }
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets it"));
    fs::write(out.join("sdk.rs"), format!("&[{list}]"))
}

/// In order of name.
fn add_files_below(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    let mut entries = fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by_key(fs::DirEntry::path);
    for entry in entries {
        if entry.path().is_dir() {
            add_files_below(&entry.path(), files)?;
        } else {
            files.push(entry.path());
        }
    }
    Ok(())
}

/// The SDK's manifest with all that it takes from the workspace written out. Each such value must
/// stand on one line in both manifests.
fn standalone_manifest(sdk: &str, workspace: &str) -> String {
    let workspace_value = |key: &str| {
        let prefix = format!("{key} = ");
        let value = workspace
            .lines()
            .find_map(|line| line.strip_prefix(&prefix));
        value.unwrap_or_else(|| panic!("the workspace does not give `{key}`"))
    };

    let mut manifest = String::new();
    // An empty `[workspace]` keeps cargo from looking for one above.
    for line in sdk
        .replace("[lints]\nworkspace = true", "[workspace]")
        .lines()
    {
        if let Some(key) = line.strip_suffix(".workspace = true") {
            manifest += &format!("{key} = {}\n", workspace_value(key));
        } else if let Some((key, own_fields)) = line.split_once(" = { workspace = true") {
            let value = workspace_value(key);
            let open_table = match value.strip_suffix(" }") {
                Some(table) => table.to_owned(),
                None => format!("{{ version = {value}"),
            };
            manifest += &format!("{key} = {open_table}{own_fields}\n");
        } else {
            manifest += &format!("{line}\n");
        }
    }
    manifest
}
