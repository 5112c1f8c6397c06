//! A relay before a server, which notes requests and can refuse, cut, slow or stall them.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

/// What becomes of a request.
#[derive(Clone, Copy)]
pub enum Action {
    Pass,
    /// Its connection is dropped.
    Cut,
    /// It is never answered.
    Stall,
    /// The relay answers with this status and error code.
    Refuse(u16, &'static str),
}

/// Decides by a request's first line.
pub type Rule = Box<dyn FnMut(&str) -> Action + Send>;

#[derive(Default)]
pub struct Traffic {
    /// The first line of each request.
    pub requests: Vec<String>,
    /// The bytes of all answers.
    pub received: usize,
    pub rule: Option<Rule>,
    /// How long each byte takes, in either direction.
    pub time_per_byte: Duration,
}

/// Relays to `server` from the address that it returns.
pub fn start(server: String, traffic: Arc<Mutex<Traffic>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let server = server.clone();
            let traffic = traffic.clone();
            thread::spawn(move || pass_on(&client, &server, &traffic));
        }
    });
    address
}

/// Relays one connection in both directions, until it ends or a request does not pass.
fn pass_on(mut client: &TcpStream, server: &str, traffic: &Arc<Mutex<Traffic>>) -> io::Result<()> {
    let mut server = TcpStream::connect(server)?;

    let mut answers = server.try_clone()?;
    let mut back = client.try_clone()?;
    let tally = traffic.clone();
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(length @ 1..) = answers.read(&mut buffer) {
            tally.lock().unwrap().received += length;
            delay(length, &tally);
            back.write_all(&buffer[..length])?;
        }
        back.shutdown(Shutdown::Both)
    });

    let mut buffer = vec![0; 1 << 16];
    while let Ok(length @ 1..) = client.read(&mut buffer) {
        // A client sends a request only after the last answer, so each starts a read.
        let start = String::from_utf8_lossy(&buffer[..length.min(1024)]);
        if let Some((line, _)) = start.split_once(" HTTP/1.1\r\n") {
            match decide(line, traffic) {
                Action::Pass => {}
                Action::Cut => break,
                Action::Stall => {
                    io::copy(&mut client, &mut io::sink())?;
                    break;
                }
                Action::Refuse(status, code) => {
                    client.write_all(refusal(status, code).as_bytes())?;
                    io::copy(&mut client, &mut io::sink())?;
                    break;
                }
            }
        }
        delay(length, traffic);
        server.write_all(&buffer[..length])?;
    }
    server.shutdown(Shutdown::Both)
}

fn decide(line: &str, traffic: &Mutex<Traffic>) -> Action {
    // A request to Google encodes even these in its path.
    let (start, query) = line.split_at(line.find('?').unwrap_or(line.len()));
    let start = start.replace("%2F", "/").replace("%2E", ".");
    let line = &(start.replace("%2D", "-") + query);

    let mut traffic = traffic.lock().unwrap();
    traffic.requests.push(line.to_owned());
    traffic
        .rule
        .as_mut()
        .map_or(Action::Pass, |rule| rule(line))
}

fn delay(bytes: usize, traffic: &Mutex<Traffic>) {
    let time_per_byte = traffic.lock().unwrap().time_per_byte;
    thread::sleep(time_per_byte * bytes as u32);
}

fn refusal(status: u16, code: &str) -> String {
    let body = format!("<Error><Code>{code}</Code></Error>");
    let length = body.len();
    format!("HTTP/1.1 {status} No\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{body}")
}
