//! The user's files, on disk or in object storage: finding, reading and publishing them.

mod address;
mod conflicts;
mod find;
mod publish;
mod remote;
mod upload;

use std::fs;
use std::io;
use std::path::{Component, Path, PathBuf};

use taxiway_sdk::{Error, File, Publication, Result};

use self::address::Address;
pub use self::address::holds_secret;
pub use self::conflicts::{conflict, overlap};
pub use self::find::find;
use crate::cache::{Excerpts, Store};
use crate::failure::OnFile;
use crate::platform;

/// In a published folder: the names of the files that taxiway wrote there, and may replace.
const LEDGER: &str = ".taxiway-files";

/// Where a path in the pipeline file leads.
#[derive(Clone, Debug, PartialEq)]
pub enum Place {
    Local(PathBuf),
    Remote(Address),
}

impl Place {
    /// A relative path starts at `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self> {
        if text.is_empty() {
            return Err(Error::new("the path is empty").hint("name a file or a folder"));
        }
        let home = text
            .strip_prefix("~/")
            .zip(std::env::home_dir())
            .map(|(rest, home)| home.join(rest));
        Ok(match Address::parse(text)? {
            Some(address) => Self::Remote(address),
            None => Self::Local(
                home.unwrap_or_else(|| folder.join(text.strip_prefix("file://").unwrap_or(text))),
            ),
        })
    }

    /// Whether this place holds exactly what `publish` would put there.
    pub fn holds(&self, publication: &Publication, store: &Store) -> Result<bool> {
        match self {
            Self::Local(path) => Ok(publish::is_current(&resolved(path), publication, store)),
            Self::Remote(address) => upload::is_current(address, publication, store),
        }
    }

    /// Copies files from the cache to this place, and says whether anything had to change.
    pub fn publish(&self, publication: &Publication, store: &Store) -> Result<bool> {
        match self {
            Self::Local(path) => publish::publish(&resolved(path), publication, store),
            Self::Remote(address) => upload::publish(address, publication, store),
        }
    }
}

/// An absolute path without links or dots, whose last steps need not exist.
pub fn resolved(path: &Path) -> PathBuf {
    let mut whole = PathBuf::new();
    for step in std::path::absolute(path)
        .unwrap_or_else(|_| path.to_owned())
        .components()
    {
        match step {
            Component::ParentDir => _ = whole.pop(),
            step => whole.push(step),
        }
        if whole.is_symlink() {
            whole = whole.canonicalize().unwrap_or(whole);
        }
    }
    whole
}

/// An open file that threads can read side by side.
pub enum Reader {
    Local(fs::File, PathBuf),
    Remote(remote::Reader),
}

impl Reader {
    pub fn local(path: PathBuf) -> Result<Self> {
        Ok(Self::Local(
            fs::File::open(&path).cannot("read", &path)?,
            path,
        ))
    }

    pub fn open(file: &File, folder: &Path, excerpts: Option<Excerpts>) -> Result<Self> {
        match Place::parse(&file.path, folder)? {
            Place::Local(path) => Self::local(path),
            Place::Remote(address) => {
                Ok(Self::Remote(remote::Reader::new(address, file, excerpts)?))
            }
        }
    }

    /// Fills `buffer`, or as much of it as the file has left.
    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            let (rest, offset) = (&mut buffer[filled..], offset + filled as u64);
            let read = match self {
                Self::Local(file, path) => match platform::read_at(file, rest, offset) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    read => read.cannot("read", path)?,
                },
                Self::Remote(reader) => reader.read_at(offset, rest)?,
            };
            if read == 0 {
                break;
            }
            filled += read;
        }
        Ok(filled)
    }
}

/// The ledger of a published folder.
#[derive(Default, serde::Serialize, serde::Deserialize)]
struct Ledger {
    version: u32,
    files: std::collections::BTreeSet<String>,
}

impl Ledger {
    const VERSION: u32 = 1;

    fn encode<'a>(names: impl Iterator<Item = &'a String>) -> Result<Vec<u8>> {
        Ok(serde_json::to_vec_pretty(&Self {
            version: Self::VERSION,
            files: names.cloned().collect(),
        })?)
    }

    /// A damaged ledger claims nothing.
    fn decode(bytes: &[u8], folder: impl std::fmt::Display) -> Result<Self> {
        let mut ledger: Self = serde_json::from_slice(bytes).unwrap_or_default();
        if ledger.version > Self::VERSION {
            return Err(Error::new(format!(
                "{folder} was written by a newer taxiway (version {} of {LEDGER})",
                ledger.version
            ))
            .hint("upgrade taxiway, or publish to another folder"));
        }
        ledger.files.retain(|name| is_plain_name(name));
        Ok(ledger)
    }
}

pub fn is_plain_name(name: &str) -> bool {
    !["", ".", "..", LEDGER].contains(&name) && !name.contains(['/', '\\'])
}

fn not_ours(file: impl std::fmt::Display) -> Error {
    Error::new(format!(
        "{file} is in the way, and taxiway did not write it"
    ))
    .hint("move it, or publish to another folder")
}
