//! The macro that puts the built-in stages' libraries into the program.
//!
//! A build script cannot do this. It runs before its crate's dependencies are built, and for
//! `cargo check` as well, so it would have to start a second cargo. A macro runs inside the
//! compiler, whose arguments name the dependencies that cargo has just built. Cargo's artifact
//! dependencies will do the same once they are stable.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::{env, iter};

use flate2::Compression;
use flate2::write::DeflateEncoder;
use proc_macro::TokenStream;

/// A folder of libraries to carry in place of those just built, for packagers.
const PREBUILT: &str = "TAXIWAY_PREBUILT_STAGES";
/// A development build compresses the libraries after every edit to a stage. The higher level
/// takes seconds, and saves 2 MB.
const DEFLATE_LEVEL: u32 = if cfg!(debug_assertions) { 2 } else { 8 };

/// Expands to a slice of `CarriedLibrary`: one for each dependency of the calling crate that is
/// also built as a dynamic library.
///
/// The slice is empty for `cargo check`, clippy, rustdoc and editors, which build no library
/// and make no program.
#[proc_macro]
pub fn embed_stages(_: TokenStream) -> TokenStream {
    let code = list_libraries().unwrap_or_else(|error| {
        let message = format!("cannot embed the built-in stages: {error}");
        format!("compile_error!({message:?})")
    });
    code.parse().expect("the macro writes valid tokens")
}

fn list_libraries() -> io::Result<String> {
    let arguments = compiler_arguments()?;
    let makes_code = arguments
        .iter()
        .any(|argument| argument.starts_with("--emit=") && argument.contains("link"));
    if !makes_code {
        return Ok("&[]".to_owned());
    }

    let mut libraries = match env::var_os(PREBUILT) {
        Some(folder) => files_in(Path::new(&folder))?,
        None => dynamic_dependencies(&arguments),
    };
    if libraries.is_empty() {
        return Err(io::Error::other("no dynamic library was found"));
    }
    libraries.sort();

    let mut entries = Vec::new();
    for library in &libraries {
        entries.push(embed(library)?);
    }
    Ok(format!("&[{}]", entries.join(",")))
}

/// Cargo moves the arguments into a file, and passes `@FILE`, where there are too many.
fn compiler_arguments() -> io::Result<Vec<String>> {
    let mut arguments = Vec::new();
    for argument in env::args() {
        match argument.strip_prefix('@') {
            Some(file) => arguments.extend(fs::read_to_string(file)?.lines().map(str::to_owned)),
            None => arguments.push(argument),
        }
    }
    Ok(arguments)
}

fn files_in(folder: &Path) -> io::Result<Vec<PathBuf>> {
    fs::read_dir(folder)?
        .map(|entry| Ok(entry?.path()))
        .collect()
}

/// Each dependency arrives as `--extern NAME=FOLDER/libNAME.rlib`, and the compiler has written a
/// stage's dynamic library beside that file.
fn dynamic_dependencies(arguments: &[String]) -> Vec<PathBuf> {
    let mut libraries = Vec::new();
    for (flag, value) in iter::zip(arguments, &arguments[1..]) {
        let Some((_, path)) = value.split_once('=') else {
            continue;
        };
        if flag != "--extern" || !path.ends_with(".rlib") {
            continue;
        }
        let candidates = ["so", "dylib"].map(|extension| Path::new(path).with_extension(extension));
        libraries.extend(candidates.into_iter().find(|library| library.exists()));
    }
    libraries
}

/// Compresses a library into the calling crate's `OUT_DIR`, and gives the code that includes it.
fn embed(library: &Path) -> io::Result<String> {
    let bytes = fs::read(library)?;
    let hash = blake3::hash(&bytes).to_hex();
    let name = library.file_name().unwrap_or_default().to_string_lossy();

    let folder = env::var_os("OUT_DIR").ok_or_else(|| io::Error::other("OUT_DIR is not set"))?;
    let path = Path::new(&folder).join(format!("{name}.deflate"));
    let mut encoder = DeflateEncoder::new(File::create(&path)?, Compression::new(DEFLATE_LEVEL));
    encoder.write_all(&bytes)?;
    let file = encoder.finish()?;
    // Cargo takes an included file that is newer than the compiler's start for an edit, and
    // would build the crate again each time.
    file.set_modified(fs::metadata(library)?.modified()?)?;

    Ok(format!(
        "CarriedLibrary {{ name: {name:?}, hash: {hash:?}, deflated: include_bytes!({path:?}) }}"
    ))
}
