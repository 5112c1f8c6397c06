//! A scheduler and its executors, each a process of its own.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use crate::context::binary;

use super::server::{Server, eventually};

pub struct Cluster {
    pub url: String,
    pub scheduler: Server,
    pub executors: Vec<Server>,
    address: String,
}

impl Cluster {
    pub fn start(executors: usize) -> Self {
        let scheduler = start_scheduler("127.0.0.1:0");
        let address = scheduler.address();
        let mut cluster = Self {
            url: format!("df://{address}"),
            scheduler,
            executors: Vec::new(),
            address,
        };
        (0..executors).for_each(|_| cluster.add_executor(&[]));
        cluster
    }

    /// Starts an executor of one thread with these variables, and waits until it has joined.
    pub fn add_executor(&mut self, environment: &[(String, String)]) {
        let mut command = Command::new(binary());
        command
            .args(["executor", "--scheduler", &self.url, "--threads", "1"])
            .envs(environment.iter().cloned());
        self.executors.push(Server::start(&mut command));
        self.wait_for_executors();
    }

    /// Starts the scheduler again at its old address, and waits for the executors to find it.
    pub fn restart_scheduler(&mut self) {
        self.scheduler = start_scheduler(&self.address);
        self.scheduler.address();
        self.wait_for_executors();
    }

    /// How many tasks of this kind of stage each executor has finished.
    pub fn tasks(&self, uses: &str) -> Vec<usize> {
        let line = format!("ran a task of `{uses}`");
        self.executors
            .iter()
            .map(|executor| executor.log().matches(&line).count())
            .collect()
    }

    fn wait_for_executors(&self) {
        let joined = eventually(|| {
            let (mut connection, mut answer) =
                (TcpStream::connect(&self.address).ok()?, String::new());
            connection
                .write_all(b"GET /readyz HTTP/1.1\r\nHost: tests\r\nConnection: close\r\n\r\n")
                .ok()?;
            connection.read_to_string(&mut answer).ok()?;
            answer
                .contains(&format!("ready: {} executors", self.executors.len()))
                .then_some(())
        });
        assert!(
            joined.is_some(),
            "{:?}",
            self.executors.iter().map(Server::log).collect::<Vec<_>>()
        );
    }
}

fn start_scheduler(address: &str) -> Server {
    Server::start(Command::new(binary()).args(["scheduler", "--listen", address]))
}
