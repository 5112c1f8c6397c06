//! Azure's settings: the variables of its own tools, and a connection string, which overrides them.

use std::collections::HashMap;

use object_store::ClientConfigKey;
use object_store::azure::{AzureConfigKey as Key, MicrosoftAzureBuilder};
use percent_encoding::percent_decode_str;
use reqwest::Url;
use taxiway_sdk::{Error, Result};

use super::variables::{Variables, checked_endpoint, is_plain_http};
use crate::secrets;
use crate::transport::is_true;

/// The account that every emulator has, and its key, which Microsoft publishes.
const EMULATOR_ACCOUNT: &str = "devstoreaccount1";
const EMULATOR_KEY: &str =
    "Eby8vdM02xNOcqFlqUwJPLlmEtlCDXJ1OUzFT50uSRZ6IFsuFq2UVErCz4I6tq/K1SZFPTOtr/KBHBeksoGMGw==";
const EMULATOR_PORT: u16 = 10000;

/// `account` is the one that the address names.
pub fn settings(variables: &Variables, account: Option<&str>) -> Result<MicrosoftAzureBuilder> {
    let mut options: HashMap<Key, String> = HashMap::new();
    for (key, value) in variables.options("AZURE_") {
        options.insert(key, value.to_owned());
    }
    let other_variables = [
        (Key::AccountName, "AZURE_STORAGE_ACCOUNT"),
        (Key::AccessKey, "AZURE_STORAGE_KEY"),
        (Key::MsiEndpoint, "IDENTITY_ENDPOINT"),
    ];
    for (key, name) in other_variables {
        options.extend(variables.get(name).map(|value| (key, value.to_owned())));
    }

    let text = variables.get("AZURE_STORAGE_CONNECTION_STRING");
    let connection = ConnectionString::parse(text.unwrap_or_default());
    if let Some((key, secret)) = connection.credential() {
        // object_store would prefer these to a signature.
        let rivals = [
            Key::AccessKey,
            Key::Token,
            Key::ClientSecret,
            Key::FederatedTokenFile,
        ];
        options.retain(|key, _| !rivals.contains(key));
        secrets::remember(secret, "AZURE_STORAGE_CONNECTION_STRING");
        options.insert(key, secret.to_owned());
    }
    if let Some(token) = options.get(&Key::SasKey) {
        remember_signature(token);
    }

    let named_endpoint = connection.get("BlobEndpoint").map(str::to_owned);
    let named_endpoint = named_endpoint.or(options.remove(&Key::Endpoint));
    let uses_emulator = options
        .get(&Key::UseEmulator)
        .is_some_and(|value| is_true(value));
    let account = (account.or(connection.account()).map(str::to_owned))
        .or(options.remove(&Key::AccountName))
        .or(uses_emulator.then(|| EMULATOR_ACCOUNT.to_owned()))
        .or(named_endpoint.as_deref().and_then(account_of))
        .ok_or_else(no_account)?;

    if let Some(endpoint) = named_endpoint.or(connection.endpoint(&account, variables)) {
        let endpoint = checked_endpoint(&endpoint)?;
        if is_plain_http(&endpoint) {
            options.insert(Key::Client(ClientConfigKey::AllowHttp), "true".to_owned());
        }
        options.insert(Key::Endpoint, endpoint);
    }
    options.insert(Key::AccountName, account);

    let mut builder = MicrosoftAzureBuilder::new();
    for (key, value) in options {
        builder = builder.with_config(key, value);
    }
    Ok(builder)
}

fn no_account() -> Error {
    Error::new("no storage account is named").hint(
        "set AZURE_STORAGE_ACCOUNT, or an AZURE_STORAGE_CONNECTION_STRING \
         that has `AccountName` or `BlobEndpoint`",
    )
}

/// A server that rejects a signature may quote it, encoded or not.
fn remember_signature(token: &str) {
    for parameter in token.split(['?', '&']) {
        if let Some(signature) = parameter.strip_prefix("sig=") {
            let decoded = percent_decode_str(signature).decode_utf8_lossy();
            secrets::remember(signature, "signature");
            secrets::remember(&decoded, "signature");
        }
    }
}

/// An emulator has the account in its path, and the service in its host.
fn account_of(endpoint: &str) -> Option<String> {
    let url = Url::parse(endpoint).ok()?;
    let in_path = url.path_segments()?.find(|step| !step.is_empty());
    let in_host = url.host_str()?.split('.').next();
    in_path.or(in_host).map(str::to_owned)
}

/// `Name=value;Name=value`, whose names may be in any case.
struct ConnectionString<'a>(HashMap<String, &'a str>);

impl<'a> ConnectionString<'a> {
    fn parse(text: &'a str) -> Self {
        let mut settings = HashMap::new();
        // Docker's `--env-file` leaves the quotes on.
        for setting in text.trim_matches(['"', '\'']).split(';') {
            if let Some((name, value)) = setting.split_once('=')
                && !value.trim().is_empty()
            {
                settings.insert(name.trim().to_lowercase(), value.trim());
            }
        }
        Self(settings)
    }

    fn get(&self, name: &str) -> Option<&'a str> {
        self.0.get(&name.to_lowercase()).copied()
    }

    fn is_for_emulator(&self) -> bool {
        self.get("UseDevelopmentStorage").is_some_and(is_true)
    }

    fn account(&self) -> Option<&'a str> {
        let emulator = self.is_for_emulator().then_some(EMULATOR_ACCOUNT);
        self.get("AccountName").or(emulator)
    }

    fn credential(&self) -> Option<(Key, &'a str)> {
        if let Some(key) = self.get("AccountKey") {
            return Some((Key::AccessKey, key));
        }
        if let Some(signature) = self.get("SharedAccessSignature") {
            return Some((Key::SasKey, signature));
        }
        self.is_for_emulator()
            .then_some((Key::AccessKey, EMULATOR_KEY))
    }

    /// The endpoint that follows from the settings other than `BlobEndpoint`.
    fn endpoint(&self, account: &str, variables: &Variables) -> Option<String> {
        if self.is_for_emulator() {
            let server = self.get("DevelopmentStorageProxyUri");
            let server = server.or(variables.get("AZURITE_BLOB_STORAGE_URL"));
            let server = server.unwrap_or("http://127.0.0.1").trim_end_matches('/');
            let has_port = Url::parse(server).is_ok_and(|url| url.port().is_some());
            return Some(match has_port {
                true => format!("{server}/{account}"),
                false => format!("{server}:{EMULATOR_PORT}/{account}"),
            });
        }
        let protocol = self.get("DefaultEndpointsProtocol");
        let suffix = self.get("EndpointSuffix");
        protocol.or(suffix)?;
        let protocol = protocol.unwrap_or("https");
        let suffix = suffix.unwrap_or("core.windows.net");
        Some(format!("{protocol}://{account}.blob.{suffix}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The account, the endpoint, the key and the signature, where a variable holds another key.
    fn chosen(connection: &str) -> Result<String> {
        let variables = Variables::of(&[
            ("AZURE_STORAGE_CONNECTION_STRING", connection),
            ("AZURE_STORAGE_KEY", "other"),
        ]);
        let builder = settings(&variables, None)?;
        let keys = [Key::AccountName, Key::Endpoint, Key::AccessKey, Key::SasKey];
        let values = keys.map(|key| builder.get_config_value(&key).unwrap_or("-".into()));
        Ok(values.join(" "))
    }

    #[test]
    fn connection_strings_are_read_as_azure_documents_them() {
        let cases = [
            (
                "DefaultEndpointsProtocol=https;AccountName=a;AccountKey=k==;\
                 EndpointSuffix=core.chinacloudapi.cn",
                "a https://a.blob.core.chinacloudapi.cn k== -",
            ),
            (
                "defaultendpointsprotocol=HTTP; ACCOUNTNAME=a; accountKey=k;",
                "a http://a.blob.core.windows.net k -",
            ),
            (
                "BlobEndpoint=https://a.blob.core.windows.net/;SharedAccessSignature=sv=1&sig=s",
                "a https://a.blob.core.windows.net - sv=1&sig=s",
            ),
            (
                "\"BlobEndpoint=http://127.0.0.1:7/a/;AccountKey=k;EndpointSuffix=x\"",
                "a http://127.0.0.1:7/a k -",
            ),
            ("AccountName=a;SharedAccessSignature=sig=s", "a - - sig=s"),
        ];
        for (connection, expected) in cases {
            assert_eq!(chosen(connection).unwrap(), expected);
        }
        assert!(chosen("AccountKey=k").is_err());
    }

    #[test]
    fn development_storage_is_the_emulator() {
        let account = "devstoreaccount1";
        assert_eq!(
            chosen("UseDevelopmentStorage=true").unwrap(),
            format!("{account} http://127.0.0.1:10000/{account} {EMULATOR_KEY} -")
        );
        assert_eq!(
            chosen("UseDevelopmentStorage=true;DevelopmentStorageProxyUri=http://host").unwrap(),
            format!("{account} http://host:10000/{account} {EMULATOR_KEY} -")
        );
    }
}
