//! moto and Azurite, each behind a relay that notes requests and can cut them off.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::{env, fs, thread};

use super::server::Server;
use crate::context::{Output, Project, checkout};

/// Made up for these tests, and valid Base64, as Azure wants.
pub const SECRET: &str = "bm90IGEgcmVhbCBrZXkgYXQgYWxs";
pub const KEY_ID: &str = "TAXIWAYTESTKEYID";

#[derive(Clone, Copy)]
pub enum Service {
    S3,
    Azure,
}

#[derive(Default)]
struct Traffic {
    /// The first line of each request.
    requests: Vec<String>,
    /// The bytes of all answers.
    received: usize,
    /// A request whose first line holds all of these never arrives.
    cut: Option<Vec<String>>,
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
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = listener.local_addr().unwrap().to_string();
        let store = Self {
            service,
            address: address.clone(),
            relay,
            traffic: Arc::default(),
            _server: server,
        };

        let traffic = store.traffic.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let address = address.clone();
                let traffic = traffic.clone();
                thread::spawn(move || pass_on(&client, &address, &traffic));
            }
        });
        store.client(&["create"]);
        store
    }

    /// The bucket's address.
    pub fn url(&self) -> &'static str {
        match self.service {
            Service::S3 => "s3://data",
            Service::Azure => "az://data",
        }
    }

    /// An explicit endpoint and static credentials, so that nothing but this server is ever
    /// contacted.
    pub fn environment(&self) -> Vec<(String, String)> {
        let endpoint = format!("http://{}", self.relay);
        let mut variables = vec![("NO_PROXY", "127.0.0.1".to_owned())];
        variables.extend(match self.service {
            Service::S3 => [
                ("AWS_ENDPOINT_URL_S3", endpoint),
                ("AWS_ACCESS_KEY_ID", KEY_ID.to_owned()),
                ("AWS_SECRET_ACCESS_KEY", SECRET.to_owned()),
            ],
            Service::Azure => [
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
        let pieces = pieces.map(|pieces| pieces.iter().map(ToString::to_string).collect());
        self.traffic.lock().unwrap().cut = pieces;
    }

    fn client(&self, arguments: &[&str]) -> String {
        let root = match self.service {
            Service::S3 => "/data",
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
    }
}

/// Relays one connection in both directions, until it ends or a request is cut off.
fn pass_on(mut client: &TcpStream, server: &str, traffic: &Arc<Mutex<Traffic>>) -> io::Result<()> {
    let mut server = TcpStream::connect(server)?;

    let mut answers = server.try_clone()?;
    let mut back = client.try_clone()?;
    let tally = traffic.clone();
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(length @ 1..) = answers.read(&mut buffer) {
            tally.lock().unwrap().received += length;
            back.write_all(&buffer[..length])?;
        }
        back.shutdown(Shutdown::Both)
    });

    let mut buffer = vec![0; 1 << 16];
    while let Ok(length @ 1..) = client.read(&mut buffer) {
        // A client sends a request only after the last answer, so each starts a read.
        let start = String::from_utf8_lossy(&buffer[..length.min(1024)]);
        if let Some((line, _)) = start.split_once(" HTTP/1.1\r\n") {
            let mut traffic = traffic.lock().unwrap();
            traffic.requests.push(line.to_owned());
            if let Some(pieces) = &traffic.cut
                && pieces.iter().all(|piece| line.contains(piece))
            {
                break;
            }
        }
        server.write_all(&buffer[..length])?;
    }
    server.shutdown(Shutdown::Both)
}
