//! Asking a web server for a file.

use std::ops::Range;
use std::sync::LazyLock;
use std::thread;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::BoxStream;
use http::header::{ACCEPT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, ETAG, RANGE};
use http::{HeaderMap, HeaderName, StatusCode};
use object_store::ClientOptions;
use object_store::client::{HttpError, HttpErrorKind, HttpRequestBody};
use reqwest::Url;
use taxiway_sdk::{Error, Result};

use crate::transport::{FinalUrl, RETRIES, Transport, block_on};

/// Why a request failed.
pub enum Fault {
    /// Another try may succeed.
    Transient(Error),
    Final(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Final(error)
    }
}

impl From<HttpError> for Fault {
    fn from(cause: HttpError) -> Self {
        let error = Error::new(cause.to_string()).hint("check the address and the network");
        match cause.kind() {
            HttpErrorKind::Unknown => Self::Final(error),
            _ => Self::Transient(error),
        }
    }
}

/// Tries as often as a request to a store is tried.
pub fn with_retries<T>(url: &Url, mut attempt: impl FnMut() -> Result<T, Fault>) -> Result<T> {
    let mut pause = RETRIES.backoff.init_backoff;
    let mut retries = 0;
    loop {
        match attempt() {
            Ok(value) => return Ok(value),
            Err(Fault::Transient(_)) if retries < RETRIES.max_retries => thread::sleep(pause),
            Err(Fault::Transient(error) | Fault::Final(error)) => {
                return Err(error.context(format!("cannot read {url}")));
            }
        }
        retries += 1;
        pause = RETRIES.backoff.max_backoff.min(2 * pause);
    }
}

/// An answer whose body has yet to be read.
pub struct Answer {
    pub status: StatusCode,
    /// Where the redirects led. It may hold a signature, and is never shown.
    pub url: Url,
    headers: HeaderMap,
    body: BoxStream<'static, Result<Bytes, HttpError>>,
}

/// Gives the file, a range of it, or the server's refusal of that range.
pub fn get(url: &Url, range: Option<Range<u64>>) -> Result<Answer, Fault> {
    const RANGE_REFUSALS: [StatusCode; 3] = [
        StatusCode::RANGE_NOT_SATISFIABLE,
        StatusCode::BAD_REQUEST,
        StatusCode::NOT_IMPLEMENTED,
    ];
    let mut request = http::Request::get(url.as_str()).header(ACCEPT_ENCODING, "identity");
    if let Some(range) = &range {
        request = request.header(RANGE, format!("bytes={}-{}", range.start, range.end - 1));
    }
    let request = request.body(HttpRequestBody::empty());
    let request = request.map_err(Error::from)?;
    let response = block_on(transport(url)?.send(request))??;

    let (mut head, body) = response.into_parts();
    let status = head.status;
    let is_about_range = status == StatusCode::PARTIAL_CONTENT || RANGE_REFUSALS.contains(&status);
    if status != StatusCode::OK && !(range.is_some() && is_about_range) {
        return Err(refusal(status));
    }
    let final_url = head.extensions.remove::<FinalUrl>();
    Ok(Answer {
        status,
        url: final_url.map_or_else(|| url.clone(), |found| found.0),
        headers: head.headers,
        body: body.bytes_stream(),
    })
}

/// An https:// address has a client that follows no redirect to http://.
fn transport(url: &Url) -> Result<&'static Transport> {
    static SECURE: LazyLock<Result<Transport>> = LazyLock::new(|| new_transport(false));
    static PLAIN: LazyLock<Result<Transport>> = LazyLock::new(|| new_transport(true));
    let transport = if url.scheme() == "https" {
        &SECURE
    } else {
        &PLAIN
    };
    transport.as_ref().map_err(Error::clone)
}

fn new_transport(allows_http: bool) -> Result<Transport> {
    Transport::new(&ClientOptions::new().with_allow_http(allows_http))
}

/// The server's page is left out, because it may quote a signature that a redirect added.
fn refusal(status: StatusCode) -> Fault {
    let error = Error::new(format!("the server answered {status}"));
    match status.as_u16() {
        404 | 410 => {
            Fault::Final(error.hint(
                "check the address; it must name one file, since a web server lists no folders",
            ))
        }
        401 | 403 => Fault::Final(error.hint(
            "taxiway sends no credentials to a web server; \
             download the file, or use its s3://, gs:// or az:// address",
        )),
        202 | 408 | 429 | 500.. => Fault::Transient(error.hint("try again later")),
        _ => Fault::Final(error.hint("check the address, or download the file")),
    }
}

impl Answer {
    /// A weak tag may stay the same when the bytes change.
    pub fn strong_etag(&self) -> Option<&str> {
        let is_strong = |tag: &&str| !tag.starts_with("W/") && !tag.trim_matches('"').is_empty();
        self.header(ETAG).filter(is_strong)
    }

    /// The size of the whole file, if the server says.
    pub fn file_size(&self) -> Option<u64> {
        let size = match self.status {
            StatusCode::OK => self.header(CONTENT_LENGTH)?,
            _ => self.header(CONTENT_RANGE)?.rsplit_once('/')?.1,
        };
        size.parse().ok()
    }

    pub fn next_chunk(&mut self) -> Result<Option<Bytes>, Fault> {
        Ok(block_on(self.body.next())?.transpose()?)
    }

    /// The body of a partial answer, which may be shorter or longer than what was asked for.
    pub fn into_range(mut self, range: Range<u64>) -> Result<Bytes, Fault> {
        let wanted = (range.end - range.start) as usize;
        let start = format!("bytes {}-", range.start);
        let given = self.header(CONTENT_RANGE).unwrap_or_default();
        let is_in_place = given.starts_with(&start);

        let mut bytes = Vec::with_capacity(wanted);
        // Reading to the end leaves the connection fit for the next range.
        while is_in_place && let Some(chunk) = self.next_chunk()? {
            let room = wanted - bytes.len();
            bytes.extend_from_slice(&chunk[..chunk.len().min(room)]);
            if chunk.len() > room {
                break;
            }
        }
        if bytes.is_empty() {
            let error = Error::new("the server did not send the range that was asked for");
            return Err(Fault::Final(error.hint("download the file")));
        }
        Ok(bytes.into())
    }

    fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}
