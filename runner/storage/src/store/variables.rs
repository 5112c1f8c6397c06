//! The environment, as a value that a test can make up.

use std::collections::BTreeMap;
use std::env;
use std::str::FromStr;

use reqwest::Url;
use taxiway_sdk::{Error, Result};

/// A variable that is empty counts as unset, as it does for the clouds' own tools.
pub struct Variables(BTreeMap<String, String>);

impl Variables {
    pub fn of_this_process() -> Self {
        let mut variables = BTreeMap::new();
        for (name, value) in env::vars_os() {
            if let (Some(name), Some(value)) = (name.to_str(), value.to_str())
                && !value.trim().is_empty()
            {
                variables.insert(name.to_owned(), value.trim().to_owned());
            }
        }
        Self(variables)
    }

    #[cfg(test)]
    pub fn of(pairs: &[(&str, &str)]) -> Self {
        let owned = |(name, value): &(&str, &str)| (name.to_string(), value.to_string());
        Self(pairs.iter().map(owned).collect())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    /// The variables with this prefix that name one of object_store's options.
    pub fn options<Key: FromStr>(&self, prefix: &str) -> Vec<(Key, &str)> {
        let mut options = Vec::new();
        for (name, value) in &self.0 {
            if name.starts_with(prefix)
                && let Ok(key) = name.to_lowercase().parse()
            {
                options.push((key, value.as_str()));
            }
        }
        options
    }
}

/// An endpoint without a slash at its end. object_store would panic at one that is no address.
pub fn checked_endpoint(text: &str) -> Result<String> {
    match Url::parse(text) {
        Ok(url) if ["http", "https"].contains(&url.scheme()) => {
            Ok(url.as_str().trim_end_matches('/').to_owned())
        }
        _ => Err(Error::new("the endpoint is not a web address")
            .hint("write it as https://HOST or http://HOST:PORT")),
    }
}

/// Naming an http:// endpoint is consent enough to use one.
pub fn is_plain_http(endpoint: &str) -> bool {
    endpoint.starts_with("http://")
}
