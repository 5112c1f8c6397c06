//! Remembered hashes, so that a file that has not changed is not read again.
//!
//! A stamp holds a file's identity, size, modification time and change time. No program can set the
//! last, so an edit is seen even if it keeps the others.

use std::collections::HashMap;
use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, SystemTime};

use taxiway_sdk::Result;
use taxiway_sdk::files::Hashing;
use taxiway_system::{OnFile, lock, platform, write_aside};

/// Whether a file's content is safely on disk.
#[derive(Clone, Copy)]
pub enum Durability {
    Synced,
    /// Its stamp lasts only until the machine restarts, because a power cut may keep a file's
    /// times and lose its content.
    Unsynced,
}

/// Which file, and which state of it.
#[derive(PartialEq)]
pub(crate) struct Stamp {
    file: String,
    state: String,
}

const SHORT_HASH_BYTES: usize = 16;

fn short_hash(text: &str) -> String {
    blake3::hash(text.as_bytes()).to_hex()[..SHORT_HASH_BYTES].to_owned()
}

impl Stamp {
    pub(crate) fn new(file: &str, state: &str) -> Self {
        Self {
            file: short_hash(file),
            state: short_hash(state),
        }
    }

    fn of(metadata: &Metadata, durability: Durability) -> Self {
        let boot = match durability {
            Durability::Synced => None,
            Durability::Unsynced => platform::boot_id(),
        };
        let size = metadata.len();
        let modified = metadata.modified().ok();
        let changed = platform::change_time(metadata);
        Self::new(
            &format!("{:?}", platform::file_id(metadata)),
            &format!("{size} {modified:?} {changed:?} {boot:?}"),
        )
    }
}

/// A log that processes append to side by side. A line that is lost or damaged only costs a reread.
pub struct Stamps {
    path: PathBuf,
    known: Mutex<Known>,
}

/// What has been read of the log.
#[derive(Default)]
struct Known {
    /// The last line about each file. Every worker reads the whole log and needs little of it, so a
    /// line is taken apart and checked only when it is asked for.
    lines: HashMap<FileKey, Box<str>>,
    bytes_read: u64,
    lines_read: usize,
}

/// The first field of a line.
type FileKey = [u8; SHORT_HASH_BYTES];

impl Known {
    fn hash(&self, stamp: &Stamp) -> Option<String> {
        let text = self.lines.get(stamp.file.as_bytes())?;
        let hash = text.split(' ').nth(2)?;
        (**text == line(&stamp.file, &stamp.state, hash)).then(|| hash.to_owned())
    }

    fn remember(&mut self, line: &str) {
        if let Some(file) = line.as_bytes().first_chunk() {
            self.lines.insert(*file, line.into());
        }
    }
}

/// A line of the log. Its last field is a checksum of the others.
fn line(file: &str, state: &str, hash: &str) -> String {
    let fields = format!("{file} {state} {hash}");
    format!("{fields} {}\n", short_hash(&fields))
}

impl Stamps {
    /// `path` is the log, which need not exist.
    pub fn new(path: PathBuf) -> Self {
        Self {
            path,
            known: Mutex::default(),
        }
    }

    /// The hash of a file's content, read only if it is not remembered.
    pub fn hash(&self, path: &Path, durability: Durability) -> Result<String> {
        self.hash_with(path, durability, |file| {
            let mut hashing = Hashing::new(io::sink());
            io::copy(&mut BufReader::with_capacity(128 << 10, file), &mut hashing)?;
            let (_, blob) = hashing.finish();
            Ok(blob.hash)
        })
    }

    /// As [`Self::hash`], with another hash function. One log must keep to one function.
    pub fn hash_with(
        &self,
        path: &Path,
        durability: Durability,
        hash_of: impl FnOnce(&File) -> io::Result<String>,
    ) -> Result<String> {
        let file = File::open(path).cannot("read", path)?;
        let metadata = file.metadata().cannot("read", path)?;
        let stamp = Stamp::of(&metadata, durability);
        if let Some(hash) = self.get(&stamp) {
            return Ok(hash);
        }

        let is_settled = wait_for_next_tick(platform::change_time(&metadata));
        let hash = hash_of(&file).cannot("read", path)?;
        let stamp_after = file.metadata().map(|after| Stamp::of(&after, durability));
        if is_settled && stamp_after.is_ok_and(|after| after == stamp) {
            self.set(&stamp, &hash);
        }
        Ok(hash)
    }

    /// The hash of one of the user's files, if it is remembered.
    pub(crate) fn remembered(&self, metadata: &Metadata) -> Option<String> {
        self.get(&Stamp::of(metadata, Durability::Synced))
    }

    /// Notes the hash of a file that this process has just written.
    pub fn set_written(&self, path: &Path, durability: Durability, hash: &str) {
        if let Ok(metadata) = fs::metadata(path) {
            self.set(&Stamp::of(&metadata, durability), hash);
        }
    }

    /// Rewrites the log if most of it is out of date.
    pub fn compact(&self) -> Result<()> {
        let mut known = lock(&self.known);
        if self.catch_up(&mut known).is_err() {
            return Ok(());
        }
        // A short log is not worth rewriting.
        if known.lines_read <= 2 * known.lines.len() + 1000 {
            return Ok(());
        }
        let text: String = known.lines.values().map(AsRef::as_ref).collect();
        write_aside(&self.path, text.as_bytes())?;
        *known = Known::default();
        Ok(())
    }

    pub(crate) fn get(&self, stamp: &Stamp) -> Option<String> {
        let mut known = lock(&self.known);
        if let Some(hash) = known.hash(stamp) {
            return Some(hash);
        }
        // Another process may have added it since.
        self.catch_up(&mut known).ok()?;
        known.hash(stamp)
    }

    pub(crate) fn set(&self, stamp: &Stamp, hash: &str) {
        let line = line(&stamp.file, &stamp.state, hash);
        let log = OpenOptions::new()
            .append(true)
            .create(true)
            .open(&self.path);
        if let Ok(mut log) = log {
            let _ = log.write_all(line.as_bytes());
        }
        lock(&self.known).remember(&line);
    }

    /// Reads the lines that were added since the last look.
    fn catch_up(&self, known: &mut Known) -> io::Result<()> {
        // Each new file is a miss, and comes here.
        if fs::metadata(&self.path)?.len() == known.bytes_read {
            return Ok(());
        }
        let mut log = File::open(&self.path)?;
        let was_compacted = log.metadata()?.len() < known.bytes_read;
        if was_compacted {
            known.bytes_read = 0;
        }
        let mut bytes = Vec::new();
        log.seek(SeekFrom::Start(known.bytes_read))?;
        log.read_to_end(&mut bytes)?;

        // Another process may be in the middle of the last line.
        let last_line_end = bytes.iter().rposition(|&byte| byte == b'\n');
        bytes.truncate(last_line_end.map_or(0, |end| end + 1));
        known.bytes_read += bytes.len() as u64;

        for text in String::from_utf8_lossy(&bytes).split_inclusive('\n') {
            known.lines_read += 1;
            known.remember(text);
        }
        Ok(())
    }
}

/// A text that stays the same only as long as the file does, from now on. The file is not read.
/// `None` if that cannot be told.
pub fn revision(path: &Path) -> Option<String> {
    let metadata = fs::metadata(path).ok()?;
    let Stamp { file, state } = Stamp::of(&metadata, Durability::Synced);
    wait_for_next_tick(platform::change_time(&metadata)).then(|| file + &state)
}

/// File times advance in ticks, and a second edit within the same tick would leave the stamp as it
/// is. This waits out a short tick, and says whether the last change is now safely in the past.
fn wait_for_next_tick(changed: SystemTime) -> bool {
    /// Longer than the slowest tick of Linux's clock for files, which is 10 ms.
    const FINE_TICK: Duration = Duration::from_millis(15);
    /// FAT keeps times to two seconds.
    const COARSE_TICK: Duration = Duration::from_secs(2);

    let Ok(age) = changed.elapsed() else {
        return false;
    };
    let since_epoch = changed.duration_since(SystemTime::UNIX_EPOCH);
    let has_whole_seconds = since_epoch.is_ok_and(|time| time.subsec_nanos() == 0);
    if has_whole_seconds {
        return age > COARSE_TICK;
    }
    thread::sleep(FINE_TICK.saturating_sub(age));
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_revision_shows_an_edit_that_keeps_the_size_and_the_time() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("data.csv");
        fs::write(&path, "one").unwrap();
        let modified = fs::metadata(&path).unwrap().modified().unwrap();
        let before = revision(&path).unwrap();
        assert_eq!(revision(&path).unwrap(), before);

        let mut file = File::create(&path).unwrap();
        file.write_all(b"two").unwrap();
        file.set_modified(modified).unwrap();
        assert_ne!(revision(&path).unwrap(), before);
    }

    #[test]
    fn a_damaged_line_is_no_stamp_and_spoils_no_other() {
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("stamps");
        let [first, second] = ["first", "second"].map(|file| Stamp::new(file, "new"));
        let (writer, reader) = (Stamps::new(log.clone()), Stamps::new(log.clone()));

        writer.set(&first, "xxxx");
        assert_eq!(reader.get(&second), None);
        writer.set(&second, "yyyy");
        assert_eq!(reader.get(&second).unwrap(), "yyyy");
        assert_eq!(reader.get(&Stamp::new("second", "old")), None);

        let damaged = fs::read_to_string(&log).unwrap().replace("xxxx", "xxzx");
        fs::write(&log, format!("short\n{damaged}")).unwrap();
        let reader = Stamps::new(log);
        assert_eq!(reader.get(&first), None);
        assert_eq!(reader.get(&second).unwrap(), "yyyy");
    }
}
