//! Hashes the engine's own code that decides what a result holds, for the cache's keys.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

/// Relative to this crate. A stage's own code counts through the hash of its library.
const CODE_THAT_COMPUTES: [&str; 7] = [
    "../cache/src/output.rs",
    "../cache/src/read.rs",
    "../sql/src",
    "src/worker",
    "../zones/src",
    "../../plugins-sdk/src",
    "../../stages/lib/keys/src",
];

fn main() -> io::Result<()> {
    let mut hasher = blake3::Hasher::new();
    for folder in CODE_THAT_COMPUTES {
        println!("cargo::rerun-if-changed={folder}");
        hash_below(Path::new(folder), &mut hasher)?;
    }
    // A record has room for 32 bits of it.
    let number = format!("0x{}", &hasher.finalize().to_hex()[..8]);
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    fs::write(out.join("sources_hash.rs"), number)
}

fn hash_below(path: &Path, hasher: &mut blake3::Hasher) -> io::Result<()> {
    if !path.is_dir() {
        hasher.update(&fs::read(path)?);
        return Ok(());
    }
    let mut entries = fs::read_dir(path)?.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by_key(fs::DirEntry::path);
    for entry in entries {
        hash_below(&entry.path(), hasher)?;
    }
    Ok(())
}
