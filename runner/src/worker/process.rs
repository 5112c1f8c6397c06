//! The runner's end of a worker.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Stdio};
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::thread;
use std::time::Duration;

use serde::de::DeserializeOwned;
use taxiway_sdk::{Error, Result};

use super::protocol::{Message, Order, send};
use crate::output::terminal;
use crate::{lock, platform};

/// `None` once it has been waited for.
type Process = Mutex<Option<Child>>;

static RUNNING: Mutex<Vec<Weak<Process>>> = Mutex::new(Vec::new());

/// Ends every worker, and waits until they are gone. No other can start afterwards.
pub fn kill_all() {
    let running = lock(&RUNNING);
    running
        .iter()
        .filter_map(Weak::upgrade)
        .for_each(|process| _ = end(&process));
    std::mem::forget(running);
}

fn end(process: &Process) -> Option<std::process::ExitStatus> {
    let mut slot = lock(process);
    let mut child = slot.take()?;
    platform::kill_group(child.id());
    child.wait().ok()
}

/// A worker ends when it is dropped, and by itself when the runner dies and its input closes.
pub struct Worker {
    process: Arc<Process>,
    orders: Arc<Mutex<ChildStdin>>,
    messages: BufReader<ChildStdout>,
    /// Closes when all that the worker printed has been passed on.
    relayed: mpsc::Receiver<()>,
}

impl Worker {
    pub fn start() -> Result<Self> {
        let mut running = lock(&RUNNING);
        let pipe = Stdio::piped;
        let started = platform::this_program().and_then(|mut command| {
            command
                .arg("worker")
                .stdin(pipe())
                .stdout(pipe())
                .stderr(pipe())
                .spawn()
        });
        let mut child =
            started.map_err(|error| Error::from(error).context("cannot start a worker process"))?;
        let (Some(orders), Some(messages), Some(printed)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            return Err(Error::new("a worker process has no pipes"));
        };
        let (open, relayed) = mpsc::channel();
        thread::spawn(move || relay(printed, open));
        let process = Arc::new(Mutex::new(Some(child)));
        running.retain(|process| process.strong_count() > 0);
        running.push(Arc::downgrade(&process));
        Ok(Self {
            process,
            orders: Arc::new(Mutex::new(orders)),
            messages: BufReader::new(messages),
            relayed,
        })
    }

    pub fn is_alive(&self) -> bool {
        lock(&self.process).is_some()
    }

    /// A function that gives this worker a core, from any thread.
    pub fn granter(&self) -> impl Fn() + Clone + Send + use<> {
        let orders = self.orders.clone();
        move || drop(send(&mut *lock(&orders), &Order::Grant))
    }

    /// Sends an order and waits for its answer. Other messages go to `listen`.
    pub fn ask<T: DeserializeOwned>(
        &mut self,
        order: &Order,
        mut listen: impl FnMut(Message),
    ) -> Result<T> {
        match send(&mut *lock(&self.orders), order) {
            // If the worker is gone, reading finds out how it went.
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
                return Err(error.into());
            }
            _ => {}
        }
        let mut line = Vec::new();
        loop {
            line.clear();
            match self
                .messages
                .read_until(b'\n', &mut line)
                .ok()
                .and_then(|_| serde_json::from_slice(&line).ok())
            {
                Some(Message::Reply(reply)) => return Ok(serde_json::from_str(reply?.get())?),
                Some(message) => listen(message),
                None => {
                    let fate = self
                        .stop()
                        .map_or_else(|| "was stopped".to_owned(), platform::describe_exit);
                    // A crash is a failed stage, even in planning, and never a mistake in the pipeline file.
                    return Err(Error::new(format!("its process {fate}"))
                        .in_data()
                        .hint("the cache is unharmed; if the stage's library is at fault, tell its author"));
                }
            }
        }
    }

    fn stop(&mut self) -> Option<std::process::ExitStatus> {
        let status = end(&self.process);
        let _ = self.relayed.recv_timeout(Duration::from_secs(1));
        status
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Passes on what a stage prints, to standard error and around the progress bars.
fn relay(printed: ChildStderr, _open: mpsc::Sender<()>) {
    let (mut printed, mut line) = (BufReader::new(printed), Vec::new());
    while printed
        .by_ref()
        .take(1 << 16)
        .read_until(b'\n', &mut line)
        .is_ok_and(|length| length > 0)
    {
        terminal::note(String::from_utf8_lossy(&line).trim_end());
        line.clear();
    }
}
