//! Listing objects, with their keys exactly as the store has them.

use std::collections::BTreeMap;

use chrono::DateTime;
use futures::{StreamExt, TryStreamExt, stream};
use http::StatusCode;
use object_store::list::PaginatedListOptions;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use taxiway_sdk::Result;

use super::client::{Client, connect, wait};
use super::connector::RawAnswer;
use super::objects::Object;
use crate::address::Address;

const LISTINGS_AT_ONCE: usize = 16;

/// Every object below a folder, by its name relative to that folder.
pub fn list(folder: &Address) -> Result<BTreeMap<String, Object>> {
    let client = connect(folder)?;
    let prefix = folder.prefix();
    let answer = RawAnswer::default();
    let objects = wait("list", folder, pages(&client, &prefix, None, &answer))?;

    let mut named = BTreeMap::new();
    for (key, object) in objects {
        let name = key.get(prefix.len()..).unwrap_or_default();
        named.insert(name.to_owned(), object);
    }
    Ok(named)
}

/// For each prefix, up to `most` of the keys in the bucket of `address` that start with it. Where
/// the credentials may not look, there are none.
pub fn first_keys(address: &Address, prefixes: &[String], most: usize) -> Result<Vec<Vec<String>>> {
    const UNSEEN: [StatusCode; 3] = [
        StatusCode::UNAUTHORIZED,
        StatusCode::FORBIDDEN,
        StatusCode::NOT_FOUND,
    ];
    let client = &connect(address)?;
    let listings = stream::iter(prefixes).map(|prefix| async move {
        let answer = RawAnswer::default();
        match pages(client, prefix, Some(most), &answer).await {
            Ok(objects) => Ok(objects.into_iter().map(|(key, _)| key).collect()),
            Err(_) if UNSEEN.contains(&answer.take().0) => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    });
    let all = listings.buffered(LISTINGS_AT_ONCE).try_collect();
    wait("list", address, all)
}

/// `answer` is left with the status of a request that fails.
async fn pages(
    client: &Client,
    prefix: &str,
    most: Option<usize>,
    answer: &RawAnswer,
) -> object_store::Result<Vec<(String, Object)>> {
    let mut objects = Vec::new();
    let mut page_token = None;
    loop {
        let mut options = PaginatedListOptions {
            page_token,
            max_keys: most,
            ..Default::default()
        };
        options.extensions.insert(answer.clone());
        let prefix = Some(prefix).filter(|prefix| !prefix.is_empty());
        client.bucket.list_paginated(prefix, options).await?;

        let (_, body) = answer.take();
        let mut page = Page::parse(&body)?;
        let token = page.next_continuation_token.take();
        page_token = token.or(page.next_marker.take().filter(|_| page.blobs.is_some()));
        page_token = page_token.filter(|token| !token.is_empty());
        if page.is_truncated && page_token.is_none() {
            return Err(bad_listing("it is cut short, and names no next page"));
        }
        objects.extend(page.into_objects());

        // A page may be short, or even empty, and still not be the last.
        if page_token.is_none() || most.is_some_and(|most| objects.len() >= most) {
            return Ok(objects);
        }
    }
}

fn bad_listing(cause: impl ToString) -> object_store::Error {
    object_store::Error::Generic {
        store: "listing",
        source: cause.to_string().into(),
    }
}

/// A page of S3's ListObjectsV2, which Google also speaks, or of Azure's List Blobs.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Page {
    contents: Vec<Entry>,
    is_truncated: bool,
    next_continuation_token: Option<String>,
    blobs: Option<Blobs>,
    next_marker: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Entry {
    key: String,
    size: u64,
    last_modified: String,
    e_tag: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Blobs {
    blob: Vec<Blob>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Blob {
    name: BlobName,
    properties: BlobProperties,
}

#[derive(Deserialize)]
struct BlobName {
    /// Azure encodes a name that XML cannot hold.
    #[serde(default, rename = "@Encoded")]
    is_encoded: bool,
    #[serde(rename = "$text")]
    text: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct BlobProperties {
    #[serde(rename = "Content-Length")]
    size: u64,
    #[serde(rename = "Last-Modified")]
    last_modified: String,
    etag: Option<String>,
    resource_type: Option<String>,
}

/// By its root element. Any other XML, such as a proxy's page, would pass for an empty last page.
#[derive(Deserialize)]
enum Listing {
    ListBucketResult(Page),
    EnumerationResults(Page),
}

impl Page {
    fn parse(body: &[u8]) -> object_store::Result<Self> {
        let listing = quick_xml::de::from_reader(body);
        let listing =
            listing.map_err(|error| bad_listing(format!("the answer is no listing: {error}")))?;
        let (Listing::ListBucketResult(page) | Listing::EnumerationResults(page)) = listing;
        Ok(page)
    }

    fn into_objects(self) -> Vec<(String, Object)> {
        let mut objects = Vec::new();
        for entry in self.contents {
            let modified = DateTime::parse_from_rfc3339(&entry.last_modified).unwrap_or_default();
            let object = Object::new(entry.size, entry.e_tag.as_deref(), modified.to_utc());
            objects.push((entry.key, object));
        }
        for Blob { name, properties } in self.blobs.unwrap_or_default().blob {
            let key = match name.is_encoded {
                true => percent_decode_str(&name.text).decode_utf8_lossy().into(),
                false => name.text,
            };
            let modified = DateTime::parse_from_rfc2822(&properties.last_modified);
            let modified = modified.unwrap_or_default().to_utc();
            let mut object = Object::new(properties.size, properties.etag.as_deref(), modified);
            object.is_folder = properties.resource_type.as_deref() == Some("directory");
            objects.push((key, object));
        }
        objects
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(xml: &str) -> Vec<String> {
        let page = Page::parse(xml.as_bytes()).unwrap();
        page.into_objects()
            .into_iter()
            .map(|(key, _)| key)
            .collect()
    }

    #[test]
    fn another_page_is_no_empty_listing() {
        for body in [
            "<html><body>Log in</body></html>",
            "<Error><Code>Slow</Code></Error>",
            "",
        ] {
            assert!(Page::parse(body.as_bytes()).is_err(), "{body}");
        }
    }

    #[test]
    fn keys_keep_every_character() {
        let s3 = "<ListBucketResult><Contents><Key> a//&#x1;&amp; b </Key><Size>1</Size>\
                  <LastModified>2020-01-01T00:00:00.000Z</LastModified></Contents>\
                  </ListBucketResult>";
        assert_eq!(keys(s3), [" a//\u{1}& b "]);

        let properties = "<Properties><Content-Length>1</Content-Length>\
                          <Last-Modified>Wed, 01 Jan 2020 00:00:00 GMT</Last-Modified></Properties>";
        let azure = format!(
            "<EnumerationResults><Blobs><Blob><Name> a%20 </Name>{properties}</Blob>\
             <Blob><Name Encoded=\"true\">b%EF%BF%BF</Name>{properties}</Blob>\
             </Blobs><NextMarker/></EnumerationResults>"
        );
        assert_eq!(keys(&azure), [" a%20 ", "b\u{ffff}"]);
    }
}
