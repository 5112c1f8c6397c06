//! Reading any range of a file, wherever it lies.

use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use object_store::{GetOptions, ObjectStore};
use taxiway_sdk::{File, Result};
use taxiway_system::{OnFile, lock, platform};

use crate::address::Address;
use crate::connection;
use crate::excerpts::Excerpts;
use crate::location::Location;

/// A request fetches this much at first, and twice as much each time that reading carries on where
/// it was. A look at a header stays cheap, and a scan needs few requests.
const FIRST_WINDOW: u64 = 128 << 10;
const LARGEST_WINDOW: u64 = 16 << 20;

/// An open file that threads can read side by side.
pub struct Reader(Source);

enum Source {
    Local(fs::File, PathBuf),
    Remote(RemoteObject),
}

impl Reader {
    pub fn local(path: PathBuf) -> Result<Self> {
        let file = fs::File::open(&path).cannot("read", &path)?;
        Ok(Self(Source::Local(file, path)))
    }

    /// A relative path starts at `folder`.
    pub fn open(file: &File, folder: &Path, excerpts: Option<Excerpts>) -> Result<Self> {
        match Location::parse(&file.path, folder)? {
            Location::Local(path) => Self::local(path),
            Location::Remote(address) => {
                let object = RemoteObject::new(address, file, excerpts)?;
                Ok(Self(Source::Remote(object)))
            }
        }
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
    address: Address,
    client: Arc<dyn ObjectStore>,
    size: u64,
    /// As [`connection::identity`] gives it.
    identity: String,
    excerpts: Option<Excerpts>,
    window: Mutex<Window>,
}

/// The bytes that were fetched last.
#[derive(Default)]
struct Window {
    start: u64,
    bytes: Bytes,
}

impl RemoteObject {
    fn new(address: Address, file: &File, excerpts: Option<Excerpts>) -> Result<Self> {
        Ok(Self {
            client: connection::connect(&address)?,
            address,
            size: file.bytes,
            identity: file.hash.clone(),
            // A stage may open a file that it made up, and that has no identity.
            excerpts: excerpts.filter(|_| !file.hash.is_empty()),
            window: Mutex::default(),
        })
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

        // With the ETag, an object that changes during the run is an error, and not a mixture.
        let options = GetOptions::new()
            .with_range(Some(offset..self.size.min(offset + length)))
            .with_if_match(connection::etag_of(&self.identity));
        let path = self.address.path()?;
        let request = async { self.client.get_opts(&path, options).await?.bytes().await };
        let bytes = connection::wait("read", &self.address, request)?;

        if let Some(excerpts) = &self.excerpts {
            excerpts.put(&self.identity, offset, &bytes);
        }
        Ok(bytes)
    }
}
