//! The host's files as `Read`, `Seek` and `Write`.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::host::{Host, Readable};
use crate::table::Blob;

/// One of the host's open files, which is closed when this is dropped.
struct Handle {
    host: Arc<dyn Host>,
    id: u64,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.host.close(self.id);
    }
}

fn io_error(error: Error) -> io::Error {
    io::Error::other(error.to_string())
}

/// An open file. It is not buffered, so read large blocks. A clone has a position of its own.
#[derive(Clone)]
pub struct FileReader {
    handle: Arc<Handle>,
    position: u64,
    size: u64,
}

impl FileReader {
    pub(crate) fn open(host: &Arc<dyn Host>, file: &Readable) -> Result<Self> {
        let size = match file {
            Readable::File(file) => file.bytes,
            Readable::Blob(blob) => blob.bytes,
        };
        let handle = Handle {
            id: host.open(file)?,
            host: host.clone(),
        };
        Ok(Self {
            handle: Arc::new(handle),
            position: 0,
            size,
        })
    }

    /// The size of the file.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Fills `buffer` from `offset`, or as much of it as the file has left.
    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<usize> {
        self.handle.host.read_at(self.handle.id, offset, buffer)
    }

    /// The whole file.
    pub fn read_all(&self) -> Result<Vec<u8>> {
        let mut bytes = vec![0; usize::try_from(self.size)?];
        let length = self.read_at(0, &mut bytes)?;
        bytes.truncate(length);
        Ok(bytes)
    }
}

impl Read for FileReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.read_at(self.position, buffer).map_err(io_error)?;
        self.position += length as u64;
        Ok(length)
    }
}

impl Seek for FileReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(offset) => self.size.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position
            .ok_or_else(|| io::Error::new(io::ErrorKind::InvalidInput, "seek before the start"))?;
        Ok(self.position)
    }
}

/// A new file in the cache. The host buffers it. It is discarded unless it is finished.
pub struct FileWriter {
    handle: Handle,
}

impl FileWriter {
    pub(crate) fn create(host: &Arc<dyn Host>) -> Result<Self> {
        let handle = Handle {
            id: host.create()?,
            host: host.clone(),
        };
        Ok(Self { handle })
    }

    /// Completes the file.
    pub fn finish(self) -> Result<Blob> {
        self.handle.host.finish(self.handle.id)
    }
}

impl Write for FileWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Handle { host, id } = &self.handle;
        host.append(*id, bytes).map_err(io_error)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
