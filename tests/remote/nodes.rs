//! A scheduler and its executors, each a process of its own.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;

use super::server::{Server, eventually};
use crate::context::binary;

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
        for _ in 0..executors {
            cluster.add_executor(&[]);
        }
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
        let ready = format!("ready: {} executors", self.executors.len());
        let joined = eventually(|| self.readiness()?.contains(&ready).then_some(()));

        let logs: Vec<String> = self.executors.iter().map(Server::log).collect();
        assert!(joined.is_some(), "{logs:?}");
    }

    /// The scheduler's answer to a readiness probe, if it gives one.
    fn readiness(&self) -> Option<String> {
        let request = b"GET /readyz HTTP/1.1\r\nHost: tests\r\nConnection: close\r\n\r\n";
        let mut connection = TcpStream::connect(&self.address).ok()?;
        connection.write_all(request).ok()?;

        let mut answer = String::new();
        connection.read_to_string(&mut answer).ok()?;
        Some(answer)
    }
}

fn start_scheduler(address: &str) -> Server {
    Server::start(Command::new(binary()).args(["scheduler", "--listen", address]))
}
