//! Sending HTTP requests, with a limit on silence and none on their length.
//!
//! object_store's own client can only limit a request's whole time, which fails a slow link.

use std::error::Error;
use std::io;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use bytes::Bytes;
use futures::{StreamExt, stream};
use http::Method;
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use object_store::client::{
    HttpError, HttpErrorKind, HttpRequest, HttpRequestBody, HttpResponse, HttpResponseBody,
};
use object_store::{BackoffConfig, ClientConfigKey, ClientOptions, RetryConfig};
use reqwest::{Certificate, NoProxy, Proxy, Url};
use taxiway_sdk::Result;
use taxiway_system::lock;
use tokio::runtime::{Builder, Runtime};
use tokio::time::{Instant, timeout, timeout_at};

/// A body is handed to the connection in pieces of this size, each of which shows progress.
const PIECE_BYTES: usize = 64 << 10;
/// What was handed over may still wait in the buffers of sockets and proxies, where its progress
/// cannot be seen. So this much of it is given the time to leave at the slowest rate.
const MOST_BUFFERED_BYTES: usize = 8 << 20;
const SLOWEST_BYTES_PER_SECOND: f64 = 32_000.0;

pub const RETRIES: RetryConfig = RetryConfig {
    backoff: BackoffConfig {
        init_backoff: Duration::from_millis(200),
        max_backoff: Duration::from_secs(4),
        base: 2.0,
    },
    max_retries: 5,
    // A slow request that breaks late is still tried again. A retry keeps its signature, which S3
    // and Azure accept for 15 minutes.
    retry_timeout: Duration::from_secs(14 * 60),
};

/// Waits for requests.
pub fn block_on<T>(requests: impl Future<Output = T>) -> Result<T> {
    // Its one thread only drives connections. The callers' threads do the waiting.
    static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
        Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
    });
    Ok(RUNTIME.as_ref()?.block_on(requests))
}

/// Among a response's extensions: where the redirects led.
#[derive(Clone)]
pub struct FinalUrl(pub Url);

#[derive(Debug)]
pub struct Transport {
    client: reqwest::Client,
    silence: Arc<Silence>,
}

impl Transport {
    /// The options' timeout is the longest silence.
    pub fn new(options: &ClientOptions) -> Result<Self> {
        let limit = duration(options, ClientConfigKey::Timeout)?;
        let silence = Silence {
            limit: limit.unwrap_or(Duration::from_secs(30)),
            stalls: Mutex::default(),
        };
        Ok(Self {
            client: new_client(options)?,
            silence: Arc::new(silence),
        })
    }

    pub async fn send(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        self.silence.check()?;
        let (head, body) = request.into_parts();
        let is_download = head.method == Method::GET;
        let url = Url::parse(&head.uri.to_string());
        let url = url.map_err(|error| HttpError::new(HttpErrorKind::Unknown, error))?;

        let deadline = Arc::new(Mutex::new(Instant::now() + self.silence.limit));
        let mut request = reqwest::Request::new(head.method, url);
        *request.headers_mut() = head.headers;
        *request.body_mut() = Some(self.watched_upload(body, deadline.clone()));

        let mut answer = Box::pin(self.client.execute(request));
        let response = loop {
            let until = *lock(&deadline);
            match timeout_at(until, &mut answer).await {
                // The system gives up by itself on a connection that takes no more bytes.
                Ok(Err(error)) if error.is_timeout() && !error.is_connect() => {
                    return Err(self.silence.stalled());
                }
                Ok(response) => break response.map_err(describe)?,
                Err(_) if *lock(&deadline) > until => {}
                Err(_) => return Err(self.silence.stalled()),
            }
        };
        // A download has made progress only once some of its body has come.
        if !is_download {
            self.silence.end();
        }
        Ok(self.watched_download(response))
    }

    /// A body that puts `deadline` off whenever the connection takes more of it.
    fn watched_upload(
        &self,
        body: HttpRequestBody,
        deadline: Arc<Mutex<Instant>>,
    ) -> reqwest::Body {
        // These are short, and unlike a stream can be sent again after a redirect.
        if let Some(bytes) = body.as_bytes() {
            return bytes.clone().into();
        }
        let limit = self.silence.limit;
        let mut sent = 0;
        let pieces = body.into_data_stream().flat_map(|chunk| {
            // The body is in memory, and cannot fail.
            stream::iter(in_pieces(&chunk.unwrap_or_default()))
        });
        reqwest::Body::wrap_stream(pieces.map(move |piece| {
            sent += piece.len();
            let buffered = sent.min(MOST_BUFFERED_BYTES) as f64;
            let draining = Duration::from_secs_f64(buffered / SLOWEST_BYTES_PER_SECOND);
            *lock(&deadline) = Instant::now() + draining + limit;
            Ok::<_, HttpError>(piece)
        }))
    }

    fn watched_download(&self, mut response: reqwest::Response) -> HttpResponse {
        let status = response.status();
        let headers = std::mem::take(response.headers_mut());
        let url = FinalUrl(response.url().clone());

        let state = (response, self.silence.clone());
        let frames = stream::try_unfold(state, |(mut response, silence)| async move {
            let Ok(chunk) = timeout(silence.limit, response.chunk()).await else {
                return Err(silence.stalled());
            };
            let chunk = chunk.map_err(describe)?;
            silence.end();
            Ok(chunk.map(|chunk| (Frame::data(chunk), (response, silence))))
        });

        let mut watched = HttpResponse::new(HttpResponseBody::new(StreamBody::new(frames)));
        *watched.status_mut() = status;
        *watched.headers_mut() = headers;
        watched.extensions_mut().insert(url);
        watched
    }
}

fn in_pieces(bytes: &Bytes) -> Vec<Bytes> {
    let pieces = bytes.chunks(PIECE_BYTES);
    pieces.map(|piece| bytes.slice_ref(piece)).collect()
}

/// How long a server may say nothing, and whether it has.
#[derive(Debug)]
struct Silence {
    limit: Duration,
    /// The first and the last time that a request was given up, since anything was heard.
    stalls: Mutex<Option<(Instant, Instant)>>,
}

impl Silence {
    fn end(&self) {
        *lock(&self.stalls) = None;
    }

    fn stalled(&self) -> HttpError {
        let now = Instant::now();
        lock(&self.stalls).get_or_insert((now, now)).1 = now;
        self.error(HttpErrorKind::Timeout)
    }

    /// Ends the retries after two stalls in a row, since five more would take minutes.
    fn check(&self) -> Result<(), HttpError> {
        let Some((first, last)) = *lock(&self.stalls) else {
            return Ok(());
        };
        let is_retry = last.elapsed() < 2 * RETRIES.backoff.max_backoff;
        if is_retry && last - first >= self.limit {
            return Err(self.error(HttpErrorKind::Unknown));
        }
        Ok(())
    }

    fn error(&self, kind: HttpErrorKind) -> HttpError {
        let message = format!("timed out: the server was silent for {:?}", self.limit);
        HttpError::new(kind, io::Error::other(message))
    }
}

/// An error with its causes, and of a kind that says whether to try again.
fn describe(error: reqwest::Error) -> HttpError {
    let kind = if error.is_builder() || error.is_redirect() {
        HttpErrorKind::Unknown
    } else if error.is_timeout() {
        HttpErrorKind::Timeout
    } else {
        // Each of our requests can be repeated without harm.
        HttpErrorKind::Request
    };

    // The address may hold a signature.
    let error = error.without_url();
    let mut message = error.to_string();
    let mut cause = error.source();
    while let Some(inner) = cause {
        message = format!("{message}: {inner}");
        cause = inner.source();
    }
    HttpError::new(kind, io::Error::other(message))
}

/// A client that heeds the options which object_store has read from variables like `AWS_PROXY_URL`.
fn new_client(options: &ClientOptions) -> Result<reqwest::Client> {
    use ClientConfigKey as Key;
    let text = |key| options.get_config_value(&key);
    let is_set = |key| text(key).is_some_and(|value| is_true(&value));

    let own_name = concat!("taxiway/", env!("CARGO_PKG_VERSION"));
    let mut builder = reqwest::Client::builder()
        .user_agent(text(Key::UserAgent).unwrap_or(own_name.to_owned()))
        .referer(false)
        .https_only(!is_set(Key::AllowHttp))
        .danger_accept_invalid_certs(is_set(Key::AllowInvalidCertificates));
    if is_set(Key::Http2Only) {
        builder = builder.http2_prior_knowledge();
    } else if is_set(Key::Http1Only) {
        builder = builder.http1_only();
    }
    if let Some(limit) = duration(options, Key::ConnectTimeout)? {
        builder = builder.connect_timeout(limit);
    }
    if let Some(limit) = duration(options, Key::PoolIdleTimeout)? {
        builder = builder.pool_idle_timeout(limit);
    }
    if let Some(most) = text(Key::PoolMaxIdlePerHost) {
        builder = builder.pool_max_idle_per_host(most.parse()?);
    }
    if let Some(url) = text(Key::ProxyUrl) {
        let excluded = text(Key::ProxyExcludes).and_then(|hosts| NoProxy::from_string(&hosts));
        builder = builder.proxy(Proxy::all(url)?.no_proxy(excluded));
        if let Some(pem) = text(Key::ProxyCaCertificate) {
            builder = builder.add_root_certificate(Certificate::from_pem(pem.as_bytes())?);
        }
    }
    Ok(builder.build()?)
}

fn duration(options: &ClientOptions, key: ClientConfigKey) -> Result<Option<Duration>> {
    /// A longer time is as good as none, and could overflow the clock.
    const YEAR: Duration = Duration::from_secs(365 * 24 * 60 * 60);

    let Some(text) = options.get_config_value(&key) else {
        return Ok(None);
    };
    match humantime::parse_duration(&text) {
        Ok(duration) => Ok(Some(duration.min(YEAR))),
        Err(_) => {
            let message = format!("the {} `{text}` is no time, such as `90s`", key.as_ref());
            Err(taxiway_sdk::Error::new(message))
        }
    }
}

/// The spellings that object_store takes.
pub fn is_true(value: &str) -> bool {
    ["1", "true", "on", "yes", "y"].contains(&value.to_lowercase().as_str())
}
