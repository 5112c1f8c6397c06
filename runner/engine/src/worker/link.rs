//! A worker's connection to the runner.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, Sender};
use std::{process, thread};

use taxiway_system::{lock, platform};

use super::protocol::{Message, Order, send};

/// An order, or why it could not be read.
type Received = serde_json::Result<Order>;

pub struct Link {
    messages: Mutex<File>,
    grants: Mutex<Receiver<()>>,
}

impl Link {
    /// Takes over standard input and output. It gives the link, and the orders as they come.
    pub fn open() -> io::Result<(Self, Receiver<Received>)> {
        let (input, output) = platform::take_standard_streams()?;
        let (order_sender, orders) = mpsc::channel();
        let (grant_sender, grants) = mpsc::channel();
        // Grants arrive while the main thread is busy with an order, so a thread reads them.
        thread::spawn(move || read_orders(input, &order_sender, &grant_sender));
        let link = Self {
            messages: Mutex::new(output),
            grants: Mutex::new(grants),
        };
        Ok((link, orders))
    }

    pub fn send(&self, message: &Message) {
        // If the runner is gone, the thread that reads its orders is about to end this process.
        let _ = send(&mut *lock(&self.messages), message);
    }

    /// Does some work on a core that the runner has granted.
    pub fn with_core<T>(&self, work: impl FnOnce() -> T) -> T {
        self.send(&Message::Acquire);
        let _ = lock(&self.grants).recv();
        let result = work();
        self.send(&Message::Release);
        result
    }
}

fn read_orders(input: File, orders: &Sender<Received>, grants: &Sender<()>) -> ! {
    for line in BufReader::new(input).split(b'\n').map_while(Result::ok) {
        match serde_json::from_slice(&line) {
            Ok(Order::Grant) => _ = grants.send(()),
            other => _ = orders.send(other),
        }
    }
    // The runner has ended, however abruptly. Nothing that it started may outlive it.
    platform::kill_group(process::id());
    process::exit(0);
}
