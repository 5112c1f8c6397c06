//! Asking a scheduler whether it can take work. `scheduler` is always its `HOST:PORT`.
//!
//! Ballista's client would wait for ever for a scheduler that is gone or has no executor.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::thread;
use std::time::{Duration, Instant};

use taxiway_sdk::{Error, Result};

use crate::settings::SILENCE_SECONDS;

const ANSWER_WITHIN: Duration = Duration::from_secs(8);
const EXECUTOR_WITHIN: Duration = Duration::from_secs(SILENCE_SECONDS);
const BETWEEN_POLLS: Duration = Duration::from_millis(200);

/// Gives a scheduler that was started at the same time as its executor a moment to listen.
pub fn wait_for_scheduler(scheduler: &str) -> Result<()> {
    let started = Instant::now();
    while has_executor(scheduler).is_err() && started.elapsed() < ANSWER_WITHIN {
        thread::sleep(BETWEEN_POLLS);
    }
    has_executor(scheduler)?;
    Ok(())
}

/// Fails unless the scheduler answers, and has an executor within some seconds.
pub fn wait_for_executor(scheduler: &str) -> Result<()> {
    let started = Instant::now();
    while !has_executor(scheduler)? {
        if started.elapsed() > EXECUTOR_WITHIN {
            let message = format!("the scheduler at df://{scheduler} has no executor");
            let hint = format!("start one with `taxiway executor --scheduler df://{scheduler}`");
            return Err(Error::new(message).hint(hint));
        }
        thread::sleep(BETWEEN_POLLS);
    }
    Ok(())
}

fn has_executor(scheduler: &str) -> Result<bool> {
    ask_if_ready(scheduler).map_err(|error| {
        let cause = match error.kind() {
            io::ErrorKind::WouldBlock => "it does not answer".to_owned(),
            _ => error.to_string(),
        };
        Error::new(format!(
            "cannot reach the scheduler at df://{scheduler}: {cause}"
        ))
        .hint("start it with `taxiway scheduler`, and run again; finished parts are kept")
    })
}

/// The scheduler's own readiness check, which is plain HTTP on the same port.
fn ask_if_ready(scheduler: &str) -> io::Result<bool> {
    let mut connection = connect(scheduler)?;
    connection.set_read_timeout(Some(ANSWER_WITHIN))?;
    let request = format!("GET /readyz HTTP/1.1\r\nHost: {scheduler}\r\nConnection: close\r\n\r\n");
    connection.write_all(request.as_bytes())?;

    let mut status_line = [0; "HTTP/1.1 200".len()];
    connection.read_exact(&mut status_line)?;
    match &status_line["HTTP/1.1 ".len()..] {
        b"200" => Ok(true),
        b"503" => Ok(false),
        _ => Err(io::Error::other("something else answers there")),
    }
}

/// Tries each address of the name. If none answers, the error is that of the first.
fn connect(scheduler: &str) -> io::Result<TcpStream> {
    let mut first_error = None;
    for address in scheduler.to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, ANSWER_WITHIN) {
            Ok(connection) => return Ok(connection),
            Err(error) => _ = first_error.get_or_insert(error),
        }
    }
    Err(first_error.unwrap_or(io::ErrorKind::NotFound.into()))
}
