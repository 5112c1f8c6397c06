//! S3's settings, in the order of the AWS CLI: variables, the profile, the machine's own role.

use object_store::ClientConfigKey;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};
use taxiway_sdk::{Error, Result};

use super::aws_profile::{Profile, Section};
use super::variables::{Variables, checked_endpoint, is_plain_http};
use crate::secrets;
use crate::transport::is_true;

/// object_store's options for the keys, with their names in a profile.
const KEYS: [(Key, &str); 3] = [
    (Key::AccessKeyId, "aws_access_key_id"),
    (Key::SecretAccessKey, "aws_secret_access_key"),
    (Key::Token, "aws_session_token"),
];

pub fn settings(variables: &Variables, profile: &Profile) -> Result<AmazonS3Builder> {
    let mut options: Vec<(Key, &str)> = variables.options("AWS_");
    let is_anonymous = value(&options, Key::SkipSignature).is_some_and(is_true);
    let has_keys = KEYS[..2]
        .iter()
        .any(|(key, _)| value(&options, *key).is_some());
    if !is_anonymous && !has_keys {
        let has_identity = value(&options, Key::WebIdentityTokenFile).is_some();
        // A token belongs to its keys.
        options.retain(|(key, _)| *key != Key::Token);
        options.extend(credentials(profile, has_identity)?);
    }

    if let Some(region) = profile.get("region") {
        // It counts only where no variable has given one.
        options.push((Key::DefaultRegion, region));
    }
    let endpoint = value(&options, Key::S3Endpoint)
        .or(value(&options, Key::Endpoint))
        .or(configured_endpoint(variables, profile));

    let mut builder = AmazonS3Builder::new();
    for (key, value) in options {
        check_header(key, value)?;
        builder = builder.with_config(key, value);
    }
    if let Some(endpoint) = endpoint {
        let endpoint = checked_endpoint(endpoint)?;
        if is_plain_http(&endpoint) {
            builder = builder.with_config(Key::Client(ClientConfigKey::AllowHttp), "true");
        }
        builder = builder.with_config(Key::S3Endpoint, endpoint);
    }
    Ok(builder)
}

fn value<'a>(options: &[(Key, &'a str)], wanted: Key) -> Option<&'a str> {
    let (_, value) = options.iter().rfind(|(key, _)| *key == wanted)?;
    Some(value)
}

/// `has_identity` says whether the variables name a web identity, as they do in Kubernetes.
fn credentials(profile: &Profile, has_identity: bool) -> Result<Vec<(Key, &str)>> {
    if profile.is_missing {
        let error = profile.error("is in neither the credentials file nor the config file");
        return Err(error.hint("check AWS_PROFILE; `aws configure list-profiles` lists them"));
    }
    if let Some(role) = profile.get("role_arn") {
        let Some(token_file) = profile.get("web_identity_token_file") else {
            // On such a machine its own role serves whoever has not asked for a profile.
            if profile.name == "default" && profile.get("credential_source").is_some() {
                return Ok(Vec::new());
            }
            return Err(unsupported(profile, "assumes a role (`role_arn`)"));
        };
        let mut options = vec![
            (Key::RoleArn, role),
            (Key::WebIdentityTokenFile, token_file),
        ];
        let session = profile.get("role_session_name");
        options.extend(session.map(|name| (Key::RoleSessionName, name)));
        return Ok(options);
    }
    if has_identity {
        return Ok(Vec::new());
    }
    let sso_settings = ["sso_session", "sso_start_url", "sso_account_id"];
    if sso_settings.iter().any(|name| profile.get(name).is_some()) {
        return Err(unsupported(profile, "signs in with SSO"));
    }

    let has_key = |section: &&Section| {
        KEYS[..2]
            .iter()
            .any(|(_, name)| section.contains_key(*name))
    };
    if let Some(section) = profile.sections.iter().find(has_key) {
        return keys(profile, section);
    }
    for name in ["credential_process", "login_session"] {
        if profile.get(name).is_some() {
            return Err(unsupported(profile, &format!("uses `{name}`")));
        }
    }
    Ok(Vec::new())
}

/// The keys of one file, which are never mixed with the other's.
fn keys<'a>(profile: &Profile, section: &'a Section) -> Result<Vec<(Key, &'a str)>> {
    let mut options = Vec::new();
    for (key, name) in KEYS {
        match section.get(name) {
            Some(secret) => {
                secrets::remember(secret, name);
                options.push((key, secret.as_str()));
            }
            None if key == Key::Token => {}
            None => {
                let error = profile.error(&format!("has no `{name}`"));
                return Err(error.hint("add it, or run `aws configure`"));
            }
        }
    }
    Ok(options)
}

fn unsupported(profile: &Profile, fact: &str) -> Error {
    let error = profile.error(&format!("{fact}, which taxiway does not support"));
    error.hint(format!(
        "put its keys in the environment: \
         eval \"$(aws configure export-credentials --profile {} --format env)\"",
        profile.name
    ))
}

fn configured_endpoint<'a>(variables: &Variables, profile: &'a Profile) -> Option<&'a str> {
    let ignored = variables.get("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS");
    let ignored = ignored.or(profile.get("ignore_configured_endpoint_urls"));
    if ignored.is_some_and(is_true) {
        return None;
    }
    let for_s3 = profile.services.get("s3.endpoint_url").map(String::as_str);
    for_s3
        .or(profile.get("s3.endpoint_url"))
        .or(profile.get("endpoint_url"))
}

/// These go into a request's headers or its host, where object_store panics at a stray character.
fn check_header(key: Key, value: &str) -> Result<()> {
    let is_valid = match key {
        Key::AccessKeyId | Key::Token => !value.contains(char::is_control),
        Key::Region | Key::DefaultRegion => {
            let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.:".contains(c);
            value.chars().all(is_plain)
        }
        _ => true,
    };
    if is_valid {
        return Ok(());
    }
    let name = key.as_ref().replace("default_", "");
    Err(
        Error::new(format!("`{name}` has a character that it cannot have"))
            .hint("look for quotes or line breaks in the variable or the profile"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    const CREDENTIALS: &str = "\
[default]\r
aws_access_key_id = default-id\r
aws_secret_access_key = default-secret\r
# A comment.
[dev]
  AWS_Access_Key_ID=dev-id
  aws_secret_access_key=dev/secret=
  aws_session_token = dev-token
[half]
aws_access_key_id = half-id
";
    const CONFIG: &str = "\
[default]
region = eu-west-1 ; A comment.
[profile dev]
aws_access_key_id = config-id
aws_secret_access_key = config-secret
s3 =
  region = nested
region = ap-south-1
endpoint_url = https://all.example/
[profile \"two words\"]
aws_access_key_id = config-id
aws_secret_access_key = config-secret
endpoint_url = https://all.example
services = local
[services local]
sqs =
  endpoint_url = https://sqs.example
s3 =
  endpoint_url = https://s3.example
[profile sso]
sso_session = work
[profile role]
role_arn = arn:aws:iam::1:role/reader
source_profile = default
[profile process]
credential_process = /bin/keys
";

    /// The key's id, the token, the region and the endpoint.
    fn chosen(pairs: &[(&str, &str)]) -> Result<String> {
        let variables = Variables::of(pairs);
        let profile = Profile::choose(&variables, CREDENTIALS, CONFIG);
        let builder = settings(&variables, &profile)?;
        let keys = [Key::AccessKeyId, Key::Token, Key::Region, Key::S3Endpoint];
        let values = keys.map(|key| builder.get_config_value(&key).unwrap_or("-".into()));
        Ok(values.join(" "))
    }

    #[test]
    fn variables_come_before_credentials_and_those_before_config() {
        let dev = ("AWS_PROFILE", "dev");
        let cases: [(&[(&str, &str)], &str); 7] = [
            (&[], "default-id - eu-west-1 -"),
            (&[("AWS_SESSION_TOKEN", "old")], "default-id - eu-west-1 -"),
            (&[dev], "dev-id dev-token ap-south-1 https://all.example"),
            (
                &[("AWS_PROFILE", "two words")],
                "config-id - - https://s3.example",
            ),
            (
                &[dev, ("AWS_ACCESS_KEY_ID", "id"), ("AWS_REGION", "r")],
                "id - r https://all.example",
            ),
            (
                &[
                    dev,
                    ("AWS_DEFAULT_REGION", "r"),
                    ("AWS_ENDPOINT_URL", "http://e"),
                ],
                "dev-id dev-token r http://e",
            ),
            (
                &[("AWS_PROFILE", "sso"), ("AWS_SKIP_SIGNATURE", "true")],
                "- - - -",
            ),
        ];
        for (variables, expected) in cases {
            assert_eq!(chosen(variables).unwrap(), expected, "{variables:?}");
        }
    }

    #[test]
    fn settings_that_cannot_be_used_are_named() {
        let cases = [
            ("AWS_PROFILE", "sso", "`sso` signs in with SSO"),
            ("AWS_PROFILE", "role", "`role_arn`"),
            ("AWS_PROFILE", "process", "`credential_process`"),
            ("AWS_PROFILE", "half", "has no `aws_secret_access_key`"),
            ("AWS_PROFILE", "typo", "`typo` is in neither"),
            ("AWS_ENDPOINT_URL", "localhost:9000", "not a web address"),
            ("AWS_REGION", "\"eu-west-1\"", "`aws_region`"),
        ];
        for (name, value, expected) in cases {
            let message = chosen(&[(name, value)]).unwrap_err().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
