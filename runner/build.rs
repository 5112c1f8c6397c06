//! Builds the built-in stages as dynamic libraries, for the binary to carry.
//!
//! `cargo run` and `cargo install` build nothing but the binary, so this runs a second cargo in a
//! target folder of its own. The stages are always optimised: then one build serves every profile, and
//! all builds of the runner load the same libraries and can share a cache.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

/// A folder of libraries to carry in place of building them, for cross builds and packagers.
const PREBUILT: &str = "TAXIWAY_PREBUILT_STAGES";

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("cargo did not set {name}"))
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let entries =
        fs::read_dir(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let mut paths: Vec<PathBuf> = entries
        .map(|entry| entry.expect("a folder entry").path())
        .collect();
    paths.sort();
    paths
}

fn main() {
    let out = PathBuf::from(variable("OUT_DIR"));
    let workspace = Path::new(&variable("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("the workspace")
        .to_owned();
    carry_sdk(&workspace, &out);
    hash_engine(&workspace, &out);
}

/// Every file below a folder, in a fixed order.
fn files_below(folder: &Path) -> Vec<PathBuf> {
    let below = |path: PathBuf| {
        if path.is_dir() {
            files_below(&path)
        } else {
            vec![path]
        }
    };
    entries(folder).into_iter().flat_map(below).collect()
}

/// Hashes the runner's own code that decides what a result holds, for the cache's keys.
fn hash_engine(workspace: &Path, out: &Path) {
    let mut hasher = blake3::Hasher::new();
    for folder in [
        "runner/src/sql",
        "runner/src/worker",
        "runner/zones/src",
        "plugins-sdk/src",
    ]
    .map(|path| workspace.join(path))
    {
        println!("cargo::rerun-if-changed={}", folder.display());
        for file in files_below(&folder) {
            hasher.update(
                &fs::read(&file).unwrap_or_else(|error| panic!("{}: {error}", file.display())),
            );
        }
    }
    // A record has room for 32 bits of it.
    let number = format!("0x{}", &hasher.finalize().to_hex()[..8]);
    fs::write(out.join("engine.rs"), number).expect("the hash of the engine");
}

/// Lists the SDK's files for `new-stage`, with a manifest that needs no workspace. The SDK is on no registry.
fn carry_sdk(workspace: &Path, out: &Path) {
    let sdk = workspace.join("plugins-sdk");
    println!("cargo::rerun-if-changed={}", sdk.display());
    let [root, member] = [workspace, &sdk]
        .map(|folder| fs::read_to_string(folder.join("Cargo.toml")).expect("a manifest"));
    let shared = |key: &str| {
        root.lines()
            .find_map(|line| line.strip_prefix(key)?.strip_prefix(" = "))
            .expect("a workspace value")
    };
    let inline = |line: &str| match (
        line.strip_suffix(".workspace = true"),
        line.split_once(" = { workspace = true"),
    ) {
        (Some(key), _) => format!("{key} = {}\n", shared(key)),
        (_, Some((key, rest))) => match shared(key).strip_suffix(" }") {
            Some(table) => format!("{key} = {table}{rest}\n"),
            None => format!("{key} = {{ version = {}{rest}\n", shared(key)),
        },
        _ => format!("{line}\n"),
    };
    let manifest: String = member
        .replace("[lints]\nworkspace = true", "[workspace]")
        .lines()
        .map(inline)
        .collect();

    let mut list = format!("&[\n(\"Cargo.toml\", {manifest:?}),\n");
    for path in [
        files_below(&sdk.join("src")),
        files_below(&sdk.join("include")),
    ]
    .concat()
    {
        let name = path.strip_prefix(&sdk).expect("a file of the SDK");
        writeln!(list, "({name:?}, include_str!({path:?})),").expect("text");
    }
    fs::write(out.join("sdk.rs"), list + "]").expect("the list of the SDK's files");
}
