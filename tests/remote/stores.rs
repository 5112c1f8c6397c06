//! moto, Azurite and a stand-in for Google storage, each behind a relay.

use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{env, fs};

use super::relay::{self, Action, Traffic};
use super::server::Server;
use crate::context::{Output, Project, checkout};

/// Made up for these tests, and valid Base64, as Azure wants.
pub const SECRET: &str = "bm90IGEgcmVhbCBrZXkgYXQgYWxs";
pub const KEY_ID: &str = "TAXIWAYTESTKEYID";

#[derive(Clone, Copy)]
pub enum Service {
    S3,
    Azure,
    Google,
}

/// A server with one bucket, `data`.
pub struct Store {
    service: Service,
    address: String,
    relay: String,
    traffic: Arc<Mutex<Traffic>>,
    _server: Server,
}

impl Store {
    pub fn start(service: Service) -> Self {
        let server = start_server(service);
        let address = server.address();
        let traffic = Arc::<Mutex<Traffic>>::default();
        let store = Self {
            service,
            relay: relay::start(address.clone(), traffic.clone()),
            address,
            traffic,
            _server: server,
        };
        store.client(&["create"]);
        store
    }

    /// The bucket's address.
    pub fn url(&self) -> &'static str {
        match self.service {
            Service::S3 => "s3://data",
            Service::Azure => "az://data",
            Service::Google => "gs://data",
        }
    }

    pub fn endpoint(&self) -> String {
        format!("http://{}", self.relay)
    }

    /// An explicit endpoint and static credentials, so that nothing but this server is ever
    /// contacted.
    pub fn environment(&self) -> Vec<(String, String)> {
        let endpoint = self.endpoint();
        let mut variables = vec![("NO_PROXY", "127.0.0.1".to_owned())];
        variables.extend(match self.service {
            Service::Google => vec![("STORAGE_EMULATOR_HOST", self.relay.clone())],
            Service::S3 => vec![
                ("AWS_ENDPOINT_URL_S3", endpoint),
                ("AWS_ACCESS_KEY_ID", KEY_ID.to_owned()),
                ("AWS_SECRET_ACCESS_KEY", SECRET.to_owned()),
            ],
            Service::Azure => vec![
                ("AZURE_STORAGE_ENDPOINT", format!("{endpoint}/acct")),
                ("AZURE_STORAGE_ACCOUNT", "acct".to_owned()),
                ("AZURE_STORAGE_KEY", SECRET.to_owned()),
            ],
        });
        // It would override all of those.
        assert!(
            env::var_os("AZURE_STORAGE_CONNECTION_STRING").is_none(),
            "unset AZURE_STORAGE_CONNECTION_STRING"
        );
        variables
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value))
            .collect()
    }

    /// A project that reaches this store. `STORE` in `stages` stands for the bucket.
    pub fn project(&self, stages: &str) -> Project {
        let mut project = Project::new(&stages.replace("STORE", self.url()));
        for (name, value) in self.environment() {
            project = project.env(&name, &value);
        }
        project
    }

    pub fn put<K: AsRef<str>, V: AsRef<[u8]>>(&self, objects: impl IntoIterator<Item = (K, V)>) {
        let folder = Project::empty();
        for (key, content) in objects {
            folder.write(key.as_ref(), content);
        }
        self.client(&["put", folder.path("").to_str().unwrap()]);
    }

    /// For a key that no file could have. A header is `NAME=VALUE`.
    pub fn put_exactly(&self, key: &str, content: &[u8], headers: &[&str]) {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, content).unwrap();
        self.client(&[&["put-key", key, file.path().to_str().unwrap()], headers].concat());
    }

    pub fn shared_access_signature(&self) -> String {
        self.client(&["sign"])
    }

    pub fn get(&self, key: &str) -> Vec<u8> {
        let file = tempfile::NamedTempFile::new().unwrap();
        self.client(&["get", key, file.path().to_str().unwrap()]);
        fs::read(file.path()).unwrap()
    }

    pub fn delete(&self, key: &str) {
        self.client(&["delete", key]);
    }

    /// The names below a folder, sorted.
    pub fn list(&self, folder: &str) -> Vec<String> {
        self.client(&["list"])
            .lines()
            .filter_map(|key| key.strip_prefix(folder))
            .map(str::to_owned)
            .collect()
    }

    /// The first lines of taxiway's requests since this was last called.
    pub fn requests(&self) -> Vec<String> {
        std::mem::take(&mut self.traffic.lock().unwrap().requests)
    }

    /// How many bytes taxiway has received since this was last called.
    pub fn received(&self) -> usize {
        std::mem::take(&mut self.traffic.lock().unwrap().received)
    }

    /// From now on, drops the connection of each request whose first line holds all of `pieces`.
    pub fn cut(&self, pieces: Option<&[&str]>) {
        let pieces: Option<Vec<String>> =
            pieces.map(|all| all.iter().map(ToString::to_string).collect());
        self.rule(move |line| match &pieces {
            Some(pieces) if pieces.iter().all(|piece| line.contains(piece)) => Action::Cut,
            _ => Action::Pass,
        });
    }

    /// From now on, decides by its first line what becomes of each request.
    pub fn rule(&self, rule: impl FnMut(&str) -> Action + Send + 'static) {
        self.traffic.lock().unwrap().rule = Some(Box::new(rule));
    }

    pub fn slow_down(&self, time_per_byte: Duration) {
        self.traffic.lock().unwrap().time_per_byte = time_per_byte;
    }

    fn client(&self, arguments: &[&str]) -> String {
        let root = match self.service {
            Service::S3 | Service::Google => "/data",
            Service::Azure => "/acct/data",
        };

        let mut python = Command::new("python3");
        python.arg(checkout("tests/remote/client.py"));
        python.args([&self.address, root]).args(arguments);
        python.env("AZURE_STORAGE_KEY", SECRET);
        Output::of(&mut python).expect(0).stdout
    }
}

fn start_server(service: Service) -> Server {
    match service {
        Service::S3 => {
            let mut moto = Command::new("moto_server");
            moto.args(["-H", "127.0.0.1", "-p", "0"]);
            Server::start(&mut moto)
        }
        Service::Azure => {
            let mut azurite = Command::new("azurite-blob");
            azurite.args(["--blobHost", "127.0.0.1", "--blobPort", "0"]);
            azurite.args(["--disableTelemetry", "--silent", "--inMemoryPersistence"]);
            azurite.env("AZURITE_ACCOUNTS", format!("acct:{SECRET}"));
            Server::start(&mut azurite)
        }
        Service::Google => {
            let mut python = Command::new("python3");
            python.arg(checkout("tests/remote/google.py"));
            Server::start(&mut python)
        }
    }
}
