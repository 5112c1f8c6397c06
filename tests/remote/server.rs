//! A process that a test starts, watches and always ends.

use std::fs;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use tempfile::TempDir;

const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives something.
pub fn eventually<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let started = Instant::now();
    while started.elapsed() < PATIENCE {
        if let Some(found) = probe() {
            return Some(found);
        }
        sleep(Duration::from_millis(10));
    }
    None
}

pub struct Server {
    process: Child,
    folder: TempDir,
}

impl Server {
    /// It runs in a folder of its own, unless the command names one.
    pub fn start(command: &mut Command) -> Self {
        let folder = tempfile::tempdir().unwrap();
        if command.get_current_dir().is_none() {
            command.current_dir(folder.path());
        }
        let log = fs::File::create(folder.path().join("log")).unwrap();
        command
            .env("TMPDIR", folder.path())
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log);

        let process = command
            .spawn()
            .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        Self { process, folder }
    }

    /// All that it has printed.
    pub fn log(&self) -> String {
        let bytes = fs::read(self.folder.path().join("log")).unwrap();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// The loopback address that it prints once it listens, as `HOST:PORT`.
    pub fn address(&self) -> String {
        let port = eventually(|| {
            let log = self.log();
            let rest = log.rsplit_once("://127.0.0.1:")?.1;
            let end = rest.find(|c: char| !c.is_ascii_digit())?;
            let port: u16 = rest[..end].parse().ok()?;
            (port > 0).then_some(port)
        });
        let port = port.unwrap_or_else(|| panic!("no address in:\n{}", self.log()));
        format!("127.0.0.1:{port}")
    }

    /// How it ended, if it has.
    pub fn ended(&mut self) -> Option<ExitStatus> {
        self.process.try_wait().unwrap()
    }

    /// Gives it no chance to say goodbye.
    pub fn kill(&mut self) {
        if self.ended().is_none() {
            let _ = self.process.kill();
            let _ = self.process.wait();
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
