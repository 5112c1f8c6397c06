//! The runner's end of a worker.

use std::io::{self, BufRead, BufReader, Read};
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::time::Duration;
use std::{env, thread};

use serde::de::DeserializeOwned;
use taxiway_cache::TaskRecord;
use taxiway_sdk::{Error, Result};
use taxiway_system::{lock, platform};

use super::protocol::{Computed, Message, Order, StageOrder, TaskOrder, send};
use crate::cores::Cores;
use crate::event::{Event, Listener, Progress};

/// A worker is this program with this argument, and with this variable set. The first shows in a
/// list of processes, and the second keeps it apart from an argument of the program's own.
const WORKER_ARGUMENT: &str = "worker";
const WORKER_VARIABLE: &str = "TAXIWAY_WORKER";

/// A longer line is passed on in several, so that a stage that prints no line end cannot fill the
/// memory.
const LONGEST_PRINTED_LINE: u64 = 1 << 16;

/// Without the call to `start`, each worker would run the whole program, and start more workers.
static CAN_SERVE: AtomicBool = AtomicBool::new(false);

/// Whether this process was started as a worker. Asking shows that this program can be one.
pub fn is_worker() -> bool {
    CAN_SERVE.store(true, Ordering::Relaxed);
    let first_argument = env::args_os().nth(1);
    env::var_os(WORKER_VARIABLE).is_some() && first_argument == Some(WORKER_ARGUMENT.into())
}

fn interrupted() -> Error {
    Error::new("the run was interrupted").hint("open the project again")
}

/// `None` once it has been waited for.
type Process = Mutex<Option<Child>>;

/// Starts workers, and can stop all that it has started.
pub struct Workers {
    listener: Listener,
    /// `None` once they have been stopped.
    running: Mutex<Option<Vec<Weak<Process>>>>,
}

impl Workers {
    /// `on_event` is given what the workers print.
    pub fn new(on_event: impl Fn(Event) + Send + Sync + 'static) -> Self {
        Self {
            listener: Arc::new(on_event),
            running: Mutex::new(Some(Vec::new())),
        }
    }

    /// Fails once the workers have been stopped.
    pub(crate) fn check_not_stopped(&self) -> Result<()> {
        match *lock(&self.running) {
            Some(_) => Ok(()),
            None => Err(interrupted()),
        }
    }

    /// Starts this program again, as a worker.
    pub fn start(&self) -> Result<Worker> {
        if !CAN_SERVE.load(Ordering::Relaxed) {
            return Err(Error::new("this program cannot start a worker process")
                .hint("call `taxiway_engine::start()` at the top of `main`"));
        }
        let mut running = lock(&self.running);
        let Some(running) = running.as_mut() else {
            return Err(interrupted());
        };

        let mut child =
            spawn().map_err(|error| Error::from(error).context("cannot start a worker process"))?;
        let pipes = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (Some(orders), Some(messages), Some(printed)) = pipes else {
            return Err(Error::new("a worker process has no pipes"));
        };

        let (relaying, relay_ended) = mpsc::channel();
        let listener = self.listener.clone();
        thread::spawn(move || {
            relay(printed, &listener);
            drop(relaying);
        });

        let process = Arc::new(Mutex::new(Some(child)));
        running.retain(|process| process.strong_count() > 0);
        running.push(Arc::downgrade(&process));
        Ok(Worker {
            process,
            orders: Arc::new(Mutex::new(orders)),
            messages: BufReader::new(messages),
            relay_ended,
        })
    }

    pub(crate) fn emit(&self, event: Event) {
        (self.listener)(event);
    }

    /// Ends every worker, and waits until they are gone. No other can start afterwards.
    pub(crate) fn stop_all(&self) {
        let running = lock(&self.running).take().unwrap_or_default();
        for process in running.iter().filter_map(Weak::upgrade) {
            kill(&process);
        }
    }
}

fn spawn() -> io::Result<Child> {
    platform::this_program()?
        .arg(WORKER_ARGUMENT)
        .env(WORKER_VARIABLE, "1")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
}

/// The lock is held throughout, so that a second caller returns only when the process is gone.
fn kill(process: &Process) -> Option<ExitStatus> {
    let mut slot = lock(process);
    let mut child = slot.take()?;
    platform::kill_group(child.id());
    child.wait().ok()
}

/// Passes on what a stage prints, line by line.
fn relay(printed: ChildStderr, listener: &Listener) {
    let mut printed = BufReader::new(printed);
    loop {
        let mut line = Vec::new();
        let mut limited = printed.by_ref().take(LONGEST_PRINTED_LINE);
        if limited.read_until(b'\n', &mut line).unwrap_or(0) == 0 {
            return;
        }
        listener(Event::Printed(String::from_utf8_lossy(&line).trim_end()));
    }
}

/// A child process that runs stages. It ends when it is dropped, and by itself when the runner dies
/// and its input closes.
pub struct Worker {
    process: Arc<Process>,
    /// Shared, because another stage's thread may grant a core to this worker.
    orders: Arc<Mutex<ChildStdin>>,
    messages: BufReader<ChildStdout>,
    /// Closes when all that the worker printed has been passed on.
    relay_ended: mpsc::Receiver<()>,
}

impl Worker {
    /// Computes one task, and records it in the cache.
    pub fn compute_task(&mut self, order: TaskOrder) -> Result<TaskRecord> {
        self.ask(&Order::Task(Box::new(order)), |_| {})
    }

    /// Computes a whole stage, whose tasks queue for `cores`.
    pub(crate) fn compute_stage(
        &mut self,
        order: StageOrder,
        cores: &Cores,
        on_progress: impl Fn(Progress),
        on_phase: impl Fn(&str),
    ) -> Result<Computed> {
        let account = cores.account();
        let orders = self.orders.clone();
        // If the worker is gone, `ask` finds out.
        let grant = move || _ = send(&mut *lock(&orders), &Order::Grant);
        self.ask(&Order::Stage(Box::new(order)), |message| match message {
            Message::Acquire => account.acquire(grant.clone()),
            Message::Release => account.release(),
            Message::Progress(progress) => on_progress(progress),
            Message::Phase(phase) => on_phase(&phase),
            Message::Reply(_) => {}
        })
    }

    pub(super) fn is_alive(&self) -> bool {
        lock(&self.process).is_some()
    }

    /// Sends an order and waits for its reply. Other messages go to `on_message`.
    pub(super) fn ask<T: DeserializeOwned>(
        &mut self,
        order: &Order,
        on_message: impl Fn(Message),
    ) -> Result<T> {
        // If the worker is gone, reading finds out how it went.
        if let Err(error) = send(&mut *lock(&self.orders), order)
            && error.kind() != io::ErrorKind::BrokenPipe
        {
            return Err(error.into());
        }
        while let Some(message) = self.next_message() {
            match message {
                Message::Reply(reply) => return Ok(serde_json::from_str(reply?.get())?),
                other => on_message(other),
            }
        }

        let ending = match self.stop() {
            Some(status) => platform::describe_exit(status),
            None => "was stopped".to_owned(),
        };
        // A crash is a failed stage, even in planning, and never an error in the pipeline file.
        Err(Error::new(format!("its process {ending}"))
            .in_data()
            .hint("the cache is unharmed; if the stage's library is at fault, tell its author"))
    }

    /// `None` if the worker has died.
    fn next_message(&mut self) -> Option<Message> {
        let mut line = Vec::new();
        self.messages.read_until(b'\n', &mut line).ok()?;
        serde_json::from_slice(&line).ok()
    }

    fn stop(&mut self) -> Option<ExitStatus> {
        let status = kill(&self.process);
        // Its last words should come before the error. A process that it left behind may keep the
        // pipe open, so the wait has a limit.
        let _ = self.relay_ended.recv_timeout(Duration::from_secs(1));
        status
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop();
    }
}
