//! Keeping credentials out of addresses and messages.

use std::env;
use std::ops::Range;
use std::sync::Mutex;

use percent_encoding::percent_decode_str;
use taxiway_system::lock;

/// The credentials that came from a file or from inside a longer variable, with what to show instead.
static REMEMBERED: Mutex<Vec<(String, &str)>> = Mutex::new(Vec::new());

/// A shorter value would also match ordinary words of a message.
const SHORTEST_SECRET: usize = 8;

/// Whether a text has an address with a password or a signature in it.
pub fn holds_secret(text: &str) -> bool {
    !secrets_in(text).is_empty()
}

/// A text with a `*` for each byte of such a password or signature, so that positions still hold.
pub fn mask_secrets(text: &str) -> String {
    let mut bytes = text.as_bytes().to_vec();
    for secret in secrets_in(text) {
        bytes[secret].fill(b'*');
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

fn secrets_in(text: &str) -> Vec<Range<usize>> {
    let mut secrets = Vec::new();
    for (separator, _) in text.match_indices("://") {
        let mut words = text[..separator].rsplit(|c: char| !c.is_ascii_alphanumeric());
        let scheme = words.next().unwrap_or_default().to_lowercase();
        let start = separator + "://".len();
        let rest = text[start..].lines().next().unwrap_or_default();

        let mut found = signatures(&scheme, rest);
        found.extend(login(&scheme, rest));
        for range in found {
            secrets.push(start + range.start..start + range.end);
        }
    }
    secrets
}

/// The user and password before the `@`. `rest` follows the `://`.
fn login(scheme: &str, rest: &str) -> Option<Range<usize>> {
    let word = rest.split(char::is_whitespace).next()?;
    let authority = word.split(['/', '?', '#']).next()?;
    if let Some((user, _)) = authority.rsplit_once('@') {
        // A web server may take a token as the user. Hadoop puts Azure's container there.
        let is_secret = user.contains(':') || scheme.starts_with("http");
        return is_secret.then_some(0..user.len());
    }

    // A secret key may have a slash in it, and a path after a port may have an `@`.
    let (_, after_colon) = authority.rsplit_once(':')?;
    let is_port = after_colon.bytes().all(|byte| byte.is_ascii_digit());
    let is_host = scheme.starts_with("http") && (is_port || authority.ends_with(']'));
    let at = word.find('@')?;
    (!is_host).then_some(0..at)
}

/// The values of the query's parameters that are credentials.
fn signatures(scheme: &str, rest: &str) -> Vec<Range<usize>> {
    // With these, a `?` is also a wildcard or starts an ordinary query. Of others nothing is known.
    const READABLE: [&str; 12] = [
        "s3", "s3a", "gs", "az", "azure", "abfs", "abfss", "wasb", "wasbs", "http", "https", "file",
    ];
    let mut found = Vec::new();
    let Some(query) = rest.find('?') else {
        return found;
    };
    for (position, _) in rest[query..].match_indices(['?', '&', ';']) {
        let start = query + position + 1;
        let Some((name, after)) = rest[start..].split_once('=') else {
            break;
        };
        if is_credential(name) || !READABLE.contains(&scheme) {
            let value = after.split(['&', ' ', '"', '\'']).next();
            let value_start = start + name.len() + 1;
            found.push(value_start..value_start + value.unwrap_or_default().len());
        }
    }
    found
}

/// Whether a query's parameter of this name is a credential, or one of the times that go with it.
pub(crate) fn is_of_signature(name: &str) -> bool {
    const TIMES: [&str; 9] = [
        "exp",
        "expires",
        "policy",
        "se",
        "ske",
        "skt",
        "st",
        "x-amz-date",
        "x-goog-date",
    ];
    is_credential(name) || TIMES.iter().any(|time| name.eq_ignore_ascii_case(time))
}

/// Whether a query's parameter of this name holds a credential.
fn is_credential(name: &str) -> bool {
    const NAMES: [&str; 8] = ["auth", "hmac", "jwt", "key", "pass", "pwd", "sas", "sig"];
    const ENDINGS: [&str; 20] = [
        "accessid",
        "accesskey",
        "accesskeyid",
        "accountkey",
        "apikey",
        "appid",
        "appkey",
        "authkey",
        "authorization",
        "credential",
        "passwd",
        "password",
        "privatekey",
        "registrationkey",
        "secret",
        "secretkey",
        "servicekey",
        "signature",
        "subscriptionkey",
        "token",
    ];
    let name = percent_decode_str(name).decode_utf8_lossy().to_lowercase();
    let name = name.replace(['-', '_', '.', '$'], "");
    // In `201?/token=a` the name is a folder's.
    let is_one_word = name.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let has_ending = ENDINGS.iter().any(|ending| name.ends_with(ending));
    is_one_word && (has_ending || NAMES.contains(&name.as_str()))
}

/// Has [`without_secrets`] show `label` in place of a credential.
pub(crate) fn remember(secret: &str, label: &'static str) {
    if secret.len() >= SHORTEST_SECRET {
        lock(&REMEMBERED).push((secret.to_owned(), label));
    }
}

/// A server may quote a request in its answer, and a request's address may hold a signature.
pub(crate) fn without_secrets(message: &str) -> String {
    let words: Vec<&str> = message.split(' ').map(without_query).collect();
    let mut message = words.join(" ");
    for (name, value) in env::vars_os() {
        if let (Some(name), Some(value)) = (name.to_str(), value.to_str())
            && is_secret_variable(name, value)
        {
            message = message.replace(value, &format!("<{name}>"));
        }
    }
    for (secret, label) in lock(&REMEMBERED).iter() {
        message = message.replace(secret, &format!("<{label}>"));
    }
    mask_secrets(&message)
}

fn without_query(word: &str) -> &str {
    match word.split_once('?') {
        Some((address, _)) if word.contains("://") => address,
        _ => word,
    }
}

fn is_secret_variable(name: &str, value: &str) -> bool {
    const SERVICES: [&str; 3] = ["AWS_", "AZURE_", "GOOGLE_"];
    const SECRETS: [&str; 4] = ["KEY", "SECRET", "TOKEN", "CONNECTION"];
    value.len() >= SHORTEST_SECRET
        && SERVICES.iter().any(|prefix| name.starts_with(prefix))
        && SECRETS.iter().any(|word| name.contains(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passwords_and_signatures_are_masked() {
        let cases = [
            ("s3://id:pa/ss@bucket/a", "s3://********@bucket/a"),
            ("https://tökn@host/a.csv", "https://*****@host/a.csv"),
            ("az://c/a?sv=1&sig=a/b=&sp=r", "az://c/a?sv=1&sig=****&sp=r"),
            (
                "s3://b/?/a?X-Amz-Signature=1",
                "s3://b/?/a?X-Amz-Signature=*",
            ),
            ("p: 'https://h/?api_key=1' #", "p: 'https://h/?api_key=*' #"),
            ("https://h/?$$app%5Ftoken=1", "https://h/?$$app%5Ftoken=*"),
            ("postgres://h/db?anything=1", "postgres://h/db?anything=*"),
        ];
        for (text, masked) in cases {
            assert!(holds_secret(text), "{text}");
            assert_eq!(mask_secrets(text), masked);
        }
    }

    #[test]
    fn what_names_a_file_is_no_part_of_its_signature() {
        let names = ["id", "sig", "X-Amz-Date", "Expires", "versionId"];
        assert_eq!(names.map(is_of_signature), [false, true, true, true, false]);
    }

    #[test]
    fn wildcards_ports_and_ordinary_queries_are_no_secrets() {
        for text in [
            "s3://bucket/year=201?/month=1/*.csv",
            "s3://bucket/201?/key=a/token=b",
            "s3://bucket/ye?r=2020",
            "abfss://data@acct.dfs.core.windows.net/a?/k=v",
            "https://host/export?format=csv&gid=0",
            "https://host:8443/npm/data@2/a.csv",
            "http://[::1]/data@2/a.csv",
        ] {
            assert!(!holds_secret(text), "{text}");
        }
    }
}
