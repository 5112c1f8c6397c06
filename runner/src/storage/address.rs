//! Addresses in object storage.

use std::fmt;

use taxiway_sdk::{Error, Result};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    S3,
    Google,
    Azure { account: Option<String> },
}

#[derive(Clone, Debug)]
pub struct Address {
    pub service: Service,
    pub bucket: String,
    /// With no slash at either end.
    pub key: String,
    /// The scheme and the bucket as the user wrote them.
    root: String,
}

impl Address {
    /// `None` for a path on disk.
    pub fn parse(text: &str) -> Result<Option<Self>> {
        let is_scheme = |scheme: &str| {
            scheme != "file"
                && scheme.len() > 1
                && scheme.chars().all(|c| c.is_ascii_alphanumeric())
        };
        let Some((scheme, rest)) = text
            .split_once("://")
            .filter(|(scheme, _)| is_scheme(scheme))
        else {
            return Ok(None);
        };
        if holds_secret(text) {
            return Err(Error::new("the address holds a credential")
                .hint("give credentials in environment variables, so that they are not stored"));
        }
        let (authority, key) = rest.split_once('/').unwrap_or((rest, ""));
        let (bucket, host) = authority
            .split_once('@')
            .map_or((authority, None), |(bucket, host)| (bucket, Some(host)));
        let service = match scheme.to_lowercase().as_str() {
            "s3" | "s3a" => Service::S3,
            "gs" => Service::Google,
            "az" | "azure" | "abfs" | "abfss" | "wasb" | "wasbs" => Service::Azure {
                account: host
                    .and_then(|host| host.split('.').next())
                    .map(str::to_owned),
            },
            _ => {
                return Err(
                    Error::new(format!("taxiway cannot reach `{scheme}://` addresses")).hint(
                        "download the file, or use s3://, gs://, az://, abfss:// or wasbs://",
                    ),
                );
            }
        };
        if bucket.is_empty() {
            return Err(Error::new(format!("{text} names no bucket"))
                .hint(format!("write {scheme}://bucket/path")));
        }
        let root = format!("{scheme}://{authority}");
        Ok(Some(Self {
            service,
            bucket: bucket.to_owned(),
            key: key.trim_matches('/').to_owned(),
            root,
        }))
    }

    pub fn with_key(&self, key: &str) -> Self {
        Self {
            key: key.to_owned(),
            ..self.clone()
        }
    }

    pub fn join(&self, name: &str) -> Self {
        self.with_key(format!("{}/{name}", self.key).trim_start_matches('/'))
    }

    pub fn path(&self) -> Result<object_store::path::Path> {
        object_store::path::Path::parse(&self.key).map_err(|error| Error::from(error).context(self))
    }
}

/// Whether a text is an address with a password or a signature in it.
pub fn holds_secret(text: &str) -> bool {
    let Some((_, rest)) = text.split_once("://") else {
        return false;
    };
    let password = rest.split_once('@').is_some_and(|(user, _)| {
        user.split('/')
            .next()
            .is_some_and(|user| user.contains(':'))
    });
    password
        || rest
            .split_once('?')
            .is_some_and(|(_, query)| query.contains('='))
}

impl PartialEq for Address {
    fn eq(&self, other: &Self) -> bool {
        (&self.service, &self.bucket, &self.key) == (&other.service, &other.bucket, &other.key)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.root, self.key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hadoop_addresses_name_the_same_blob() {
        let parse = |text| Address::parse(text).unwrap().unwrap();
        let wasbs = parse("wasbs://data@acct.blob.core.windows.net/a/b.csv");
        assert_eq!(
            wasbs.service,
            Service::Azure {
                account: Some("acct".into())
            }
        );
        assert_eq!(
            (wasbs.bucket.as_str(), wasbs.key.as_str()),
            ("data", "a/b.csv")
        );
        assert_eq!(
            wasbs,
            parse("abfss://data@acct.dfs.core.windows.net/a/b.csv")
        );
        assert_eq!(parse("gs://bucket/x/").service, Service::Google);
    }

    #[test]
    fn credentials_in_an_address_are_refused() {
        assert!(Address::parse("s3://key:secret@bucket/a").is_err());
        assert!(Address::parse("az://data/a.csv?sv=1&sig=abc").is_err());
        assert!(Address::parse("s3://bucket/part-?.csv").is_ok());
    }
}
