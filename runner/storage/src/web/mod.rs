//! Files on web servers.
//!
//! A strong ETag stands for a file's content, as it does in a store. A date does not, since a file
//! can change twice in a second. So a file without such a tag is downloaded and hashed by every
//! command. It is then read from that copy, as is a file whose server gives no ranges.

mod copies;
mod request;

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use http::StatusCode;
use percent_encoding::percent_decode_str;
use reqwest::Url;
use taxiway_sdk::{Error, File, Result};
use taxiway_system::platform;

use self::copies::Copies;
use self::request::{Answer, Fault, get, with_retries};
use crate::secrets::{holds_secret, is_of_signature};

/// The file at an address. `downloads` is a folder that lasts as long as the command.
pub fn find(url: &Url, downloads: Option<&Path>) -> Result<File> {
    let copies = Copies::new(downloads);
    if let Some(file) = copies.found_earlier(url) {
        return Ok(file);
    }
    let (bytes, hash) = with_retries(url, || identify(url, &copies))?;
    let file = File {
        name: file_name(url),
        path: url.to_string(),
        bytes,
        hash,
    };
    if etag_of(&file.hash).is_none() {
        copies.note_found(url, &file)?;
    }
    Ok(file)
}

/// A file's size, and what stands for its content in cache keys.
fn identify(url: &Url, copies: &Copies) -> Result<(u64, String), Fault> {
    // Not every server answers HEAD, and one that ignores the range has begun the download.
    let mut answer = get(url, Some(0..1))?;
    if answer.status.is_success()
        && let (Some(etag), Some(size)) = (answer.strong_etag(), answer.file_size())
    {
        return Ok((size, identity(url, &answer, etag, size)));
    }
    // An empty file has no first byte, and some servers refuse every range.
    if answer.status != StatusCode::OK {
        answer = get(url, None)?;
    }
    let download = copies.download(answer)?;
    let found = (download.bytes, download.content.clone());
    copies.keep(download, &found.1)?;
    Ok(found)
}

/// An ETag is only unique at one address, and a redirect may lead to another tomorrow.
fn identity(url: &Url, answer: &Answer, etag: &str, size: u64) -> String {
    let mut target = answer.url.clone();
    // A signature is new each time. The rest of the query may say which file it is.
    if holds_secret(target.as_str()) {
        let lasting = answer
            .url
            .query_pairs()
            .filter(|(name, _)| !is_of_signature(name));
        target.query_pairs_mut().clear().extend_pairs(lasting);
    }
    let hash = blake3::hash(format!("{url} {target} {size}").as_bytes()).to_hex();
    format!("{} etag {etag}", &hash[..16])
}

fn etag_of(identity: &str) -> Option<&str> {
    identity.split_once(" etag ").map(|(_, etag)| etag)
}

fn file_name(url: &Url) -> String {
    let path = percent_decode_str(url.path()).decode_utf8_lossy();
    let last_step = path.rsplit('/').find(|step| !step.is_empty());
    last_step.or(url.host_str()).unwrap_or_default().to_owned()
}

/// One revision of a file on the web.
pub struct WebFile {
    url: Url,
    size: u64,
    identity: String,
    downloads: Option<PathBuf>,
    copy: Option<fs::File>,
}

impl WebFile {
    pub fn new(url: Url, file: &File, downloads: Option<PathBuf>) -> Self {
        Self {
            url,
            size: file.bytes,
            identity: file.hash.clone(),
            downloads,
            copy: None,
        }
    }

    /// The bytes of a range, or the first of them.
    pub fn read_range(&mut self, range: Range<u64>) -> Result<Bytes> {
        let copies = Copies::new(self.downloads.as_deref());
        let copy = match self.copy.take().or_else(|| copies.open(&self.identity)) {
            Some(copy) => copy,
            None => match with_retries(&self.url, || self.fetch(range.clone(), &copies))? {
                Fetched::Range(bytes) => return Ok(bytes),
                Fetched::Whole(copy) => copy,
            },
        };
        let copy = self.copy.insert(copy);
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let length = platform::read_at(copy, &mut bytes, range.start)?;
        bytes.truncate(length);
        Ok(bytes.into())
    }

    fn fetch(&self, range: Range<u64>, copies: &Copies) -> Result<Fetched, Fault> {
        let etag = etag_of(&self.identity);
        let answer = get(&self.url, etag.map(|_| range.clone()))?;
        // The tags are compared here, because a server may ignore If-Match.
        let size = answer.file_size().unwrap_or(self.size);
        if etag.is_some() && (answer.strong_etag() != etag || size != self.size) {
            return Err(self.changed());
        }
        if answer.status == StatusCode::PARTIAL_CONTENT {
            return Ok(Fetched::Range(answer.into_range(range)?));
        }

        // Of the workers that read one file, one downloads it and the others wait.
        let _turn = copies.wait_for_turn(&self.identity)?;
        if let Some(copy) = copies.open(&self.identity) {
            return Ok(Fetched::Whole(copy));
        }
        let download = copies.download(answer)?;
        // A command without a folder stores no result, and so may read what is there now.
        let is_expected = match etag {
            Some(_) => download.bytes == self.size,
            None => download.content == self.identity || self.downloads.is_none(),
        };
        if !is_expected && !self.identity.is_empty() {
            return Err(self.changed());
        }
        let name = etag.map_or(download.content.clone(), |_| self.identity.clone());
        Ok(Fetched::Whole(copies.keep(download, &name)?))
    }

    fn changed(&self) -> Fault {
        let error = Error::new("it changed while it was being read");
        Fault::Final(error.hint("run again, or download the file"))
    }
}

enum Fetched {
    Range(Bytes),
    Whole(fs::File),
}
