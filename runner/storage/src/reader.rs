//! Reading any range of a file, wherever it lies.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use bytes::Bytes;
use taxiway_sdk::{File, Result};
use taxiway_system::{OnFile, lock, platform};

use crate::address::Address;
use crate::excerpts::Excerpts;
use crate::location::Location;
use crate::store;
use crate::web::WebFile;

/// A request fetches this much at first, and twice as much each time that reading carries on where
/// it was. A look at a header stays cheap, and a scan needs few requests.
const FIRST_WINDOW: u64 = 128 << 10;
const LARGEST_WINDOW: u64 = 16 << 20;

/// An open file that threads can read side by side.
pub struct Reader(Source);

enum Source {
    Local(fs::File, PathBuf),
    Remote(Box<RemoteObject>),
}

impl Reader {
    pub fn local(path: PathBuf) -> Result<Self> {
        let file = fs::File::open(&path).cannot("read", &path)?;
        Ok(Self(Source::Local(file, path)))
    }

    /// A relative path starts at `folder`.
    pub fn open(file: &File, folder: &Path, excerpts: Option<Excerpts>) -> Result<Self> {
        let server = match Location::parse(&file.path, folder)? {
            Location::Local(path) => return Self::local(path),
            Location::Remote(address) => Server::Store(address),
            Location::Web(url) => {
                let downloads = excerpts.as_ref().map(|kept| kept.downloads.clone());
                Server::Web(Mutex::new(WebFile::new(url, file, downloads)))
            }
        };
        let object = RemoteObject::new(server, file, excerpts);
        Ok(Self(Source::Remote(Box::new(object))))
    }

    /// Fills `buffer`, or as much of it as the file has left.
    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            let rest = &mut buffer[filled..];
            let offset = offset + filled as u64;
            let read = match &self.0 {
                Source::Local(file, path) => match platform::read_at(file, rest, offset) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    read => read.cannot("read", path)?,
                },
                Source::Remote(object) => object.read_at(offset, rest)?,
            };
            if read == 0 {
                break;
            }
            filled += read;
        }
        Ok(filled)
    }
}

/// One revision of an object.
struct RemoteObject {
    server: Server,
    size: u64,
    /// The hash of its [`File`].
    identity: String,
    excerpts: Option<Excerpts>,
    window: Mutex<Window>,
}

enum Server {
    Store(Address),
    Web(Mutex<WebFile>),
}

/// The bytes that were fetched last.
#[derive(Default)]
struct Window {
    start: u64,
    bytes: Bytes,
}

impl RemoteObject {
    fn new(server: Server, file: &File, excerpts: Option<Excerpts>) -> Self {
        Self {
            server,
            size: file.bytes,
            identity: file.hash.clone(),
            // A stage may open a file that it made up, and that has no identity.
            excerpts: excerpts.filter(|_| !file.hash.is_empty()),
            window: Mutex::default(),
        }
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        if offset >= self.size {
            return Ok(0);
        }
        let mut window = lock(&self.window);
        let held = window.bytes.len() as u64;
        let end = window.start + held;
        if !(window.start..end).contains(&offset) {
            let doubled = if offset == end { 2 * held } else { 0 };
            let wanted = doubled.max(buffer.len() as u64);
            window.bytes = self.fetch(offset, wanted.clamp(FIRST_WINDOW, LARGEST_WINDOW))?;
            window.start = offset;
        }
        let mut available = &window.bytes[(offset - window.start) as usize..];
        Ok(available.read(buffer)?)
    }

    /// Some bytes from `offset` on: `length` of them, unless an excerpt has another number.
    fn fetch(&self, offset: u64, length: u64) -> Result<Bytes> {
        if let Some(excerpts) = &self.excerpts
            && let Some(bytes) = excerpts.get(&self.identity, offset)
        {
            return Ok(bytes);
        }

        let range = offset..self.size.min(offset + length);
        let bytes = match &self.server {
            Server::Store(address) => store::read_range(address, &self.identity, range)?,
            Server::Web(file) => lock(file).read_range(range)?,
        };

        if let Some(excerpts) = &self.excerpts {
            excerpts.put(&self.identity, offset, &bytes);
        }
        Ok(bytes)
    }
}
