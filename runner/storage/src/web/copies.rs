//! Downloaded files, which a command and its workers share until it ends.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use reqwest::Url;
use taxiway_sdk::{File, Result};
use taxiway_system::{OnFile, aside, write_aside};
use tempfile::NamedTempFile;

use super::request::{Answer, Fault};

pub struct Copies<'a> {
    /// Without one nothing is shared, and a copy lasts while it is open.
    folder: Option<&'a Path>,
}

pub struct Download {
    file: NamedTempFile,
    pub bytes: u64,
    /// An identity that is made from its bytes.
    pub content: String,
}

impl<'a> Copies<'a> {
    pub fn new(folder: Option<&'a Path>) -> Self {
        Self { folder }
    }

    pub fn download(&self, mut answer: Answer) -> Result<Download, Fault> {
        let folder = self.folder.map_or_else(env::temp_dir, Path::to_owned);
        let mut file = aside(&folder)?;
        let mut hasher = blake3::Hasher::new();
        while let Some(chunk) = answer.next_chunk()? {
            hasher.update(&chunk);
            let written = file.as_file_mut().write_all(&chunk);
            written.cannot("write in", &folder)?;
        }
        Ok(Download {
            file,
            bytes: hasher.count(),
            content: format!("content {}", &hasher.finalize().to_hex()[..32]),
        })
    }

    pub fn keep(&self, download: Download, identity: &str) -> Result<fs::File> {
        let Some(path) = self.path("copy", identity) else {
            return Ok(download.file.into_file());
        };
        let kept = download.file.persist(&path).map_err(io::Error::from);
        kept.cannot("write", &path)
    }

    pub fn open(&self, identity: &str) -> Option<fs::File> {
        fs::File::open(self.path("copy", identity)?).ok()
    }

    /// Takes a lock, which is held until the file is dropped.
    pub fn wait_for_turn(&self, identity: &str) -> Result<Option<fs::File>> {
        let Some((folder, path)) = self.folder.zip(self.path("lock", identity)) else {
            return Ok(None);
        };
        fs::create_dir_all(folder).cannot("create", folder)?;
        let file = fs::File::create(&path).cannot("write", &path)?;
        file.lock().cannot("lock", &path)?;
        Ok(Some(file))
    }

    /// A run looks for its files more than once, and one download should do.
    pub fn note_found(&self, url: &Url, file: &File) -> Result<()> {
        match self.path("found", url.as_str()) {
            Some(path) => write_aside(&path, &serde_json::to_vec(file)?),
            None => Ok(()),
        }
    }

    pub fn found_earlier(&self, url: &Url) -> Option<File> {
        let note = fs::read(self.path("found", url.as_str())?).ok()?;
        serde_json::from_slice(&note).ok()
    }

    fn path(&self, kind: &str, name: &str) -> Option<PathBuf> {
        let hash = blake3::hash(name.as_bytes()).to_hex();
        Some(self.folder?.join(format!("{kind}-{}", &hash[..32])))
    }
}
