//! Remembered hashes, so that a file that has not changed is not read again.
//!
//! A stamp holds a file's identity, size, modification time and change time. No program can set the
//! last, so an edit is seen even if it keeps the others.

use std::collections::HashMap;
use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use taxiway_sdk::Result;
use taxiway_sdk::files::Hashing;

use crate::failure::OnFile;
use crate::{lock, platform};

/// Which file, and which state of it.
#[derive(PartialEq)]
pub struct Stamp {
    file: String,
    state: String,
}

fn short_hash(text: &str) -> String {
    blake3::hash(text.as_bytes()).to_hex()[..16].to_owned()
}

impl Stamp {
    pub fn new(file: &str, state: &str) -> Self {
        Self {
            file: short_hash(file),
            state: short_hash(state),
        }
    }

    /// `synced` says that the content is safely on disk. Where it is not, the stamp lasts only until the
    /// machine restarts, because a power cut may keep a file's times and lose its content.
    pub fn of(metadata: &Metadata, synced: bool) -> Self {
        let boot = platform::boot_id().filter(|_| !synced);
        let state = format!(
            "{} {:?} {:?} {boot:?}",
            metadata.len(),
            metadata.modified().ok(),
            platform::change_time(metadata)
        );
        Self::new(&format!("{:?}", platform::file_id(metadata)), &state)
    }
}

/// A log that processes append to side by side. A line that is lost or damaged only costs a reread.
pub struct Stamps {
    path: PathBuf,
    known: Mutex<Known>,
}

#[derive(Default)]
struct Known {
    hashes: HashMap<String, (String, String)>,
    bytes_read: u64,
    lines_read: usize,
}

fn line(file: &str, state: &str, hash: &str) -> String {
    let fields = format!("{file} {state} {hash}");
    format!("{fields} {}\n", short_hash(&fields))
}

impl Stamps {
    pub fn new(path: PathBuf) -> Self {
        Self {
            path,
            known: Mutex::default(),
        }
    }

    pub fn get(&self, stamp: &Stamp) -> Option<String> {
        let mut known = lock(&self.known);
        let find = |known: &Known| {
            known
                .hashes
                .get(&stamp.file)
                .filter(|(state, _)| *state == stamp.state)
                .map(|(_, hash)| hash.clone())
        };
        find(&known).or_else(|| self.catch_up(&mut known).ok().and_then(|()| find(&known)))
    }

    pub fn set(&self, stamp: Stamp, hash: &str) {
        let text = line(&stamp.file, &stamp.state, hash);
        let _ = OpenOptions::new()
            .append(true)
            .create(true)
            .open(&self.path)
            .and_then(|mut log| log.write_all(text.as_bytes()));
        lock(&self.known)
            .hashes
            .insert(stamp.file, (stamp.state, hash.to_owned()));
    }

    /// Notes the hash of a file that this process has just written.
    pub fn set_written(&self, path: &Path, synced: bool, hash: &str) {
        if let Ok(metadata) = fs::metadata(path) {
            self.set(Stamp::of(&metadata, synced), hash);
        }
    }

    /// The hash of a file's content, read only if it is not remembered.
    pub fn hash(&self, path: &Path, synced: bool) -> Result<String> {
        let file = File::open(path).cannot("read", path)?;
        let metadata = file.metadata().cannot("read", path)?;
        let stamp = Stamp::of(&metadata, synced);
        if let Some(hash) = self.get(&stamp) {
            return Ok(hash);
        }
        let settled = settle(platform::change_time(&metadata));
        let mut hashing = Hashing::new(io::sink());
        io::copy(
            &mut BufReader::with_capacity(128 << 10, &file),
            &mut hashing,
        )
        .cannot("read", path)?;
        let hash = hashing.finish().1.hash;
        if settled
            && file
                .metadata()
                .is_ok_and(|after| Stamp::of(&after, synced) == stamp)
        {
            self.set(stamp, &hash);
        }
        Ok(hash)
    }

    /// Rewrites the log if most of it is out of date.
    pub fn compact(&self) -> Result<()> {
        let mut known = lock(&self.known);
        if self.catch_up(&mut known).is_ok() && known.lines_read > 2 * known.hashes.len() + 1000 {
            let text: String = known
                .hashes
                .iter()
                .map(|(file, (state, hash))| line(file, state, hash))
                .collect();
            super::write_aside(&self.path, text.as_bytes())?;
            *known = Known::default();
        }
        Ok(())
    }

    fn catch_up(&self, known: &mut Known) -> io::Result<()> {
        let (mut log, mut bytes) = (File::open(&self.path)?, Vec::new());
        if log.metadata()?.len() < known.bytes_read {
            known.bytes_read = 0;
        }
        log.seek(SeekFrom::Start(known.bytes_read))?;
        log.read_to_end(&mut bytes)?;
        bytes.truncate(
            bytes
                .iter()
                .rposition(|&byte| byte == b'\n')
                .map_or(0, |last| last + 1),
        );
        known.bytes_read += bytes.len() as u64;
        for text in String::from_utf8_lossy(&bytes).split_inclusive('\n') {
            known.lines_read += 1;
            if let [file, state, hash, _] = text.split(' ').collect::<Vec<_>>()[..]
                && text == line(file, state, hash)
            {
                known
                    .hashes
                    .insert(file.to_owned(), (state.to_owned(), hash.to_owned()));
            }
        }
        Ok(())
    }
}

/// File times advance in ticks, and a second edit within the same tick would leave the stamp as it is.
/// This waits out a short tick, and says whether the file's last change is now safely in the past.
fn settle(changed: SystemTime) -> bool {
    const FINE: Duration = Duration::from_millis(15);
    const COARSE: Duration = Duration::from_secs(2);
    let Ok(age) = changed.elapsed() else {
        return false;
    };
    if changed
        .duration_since(SystemTime::UNIX_EPOCH)
        .is_ok_and(|time| time.subsec_nanos() == 0)
    {
        return age > COARSE;
    }
    std::thread::sleep(FINE.saturating_sub(age));
    true
}
