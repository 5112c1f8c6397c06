//! A worker's main loop.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use serde_json::value::{RawValue, to_raw_value};
use taxiway_sdk::{Error, Publication, Result, Table};

use super::host::Services;
use super::load::load;
use super::protocol::{Finished, Message, Order, StageOrder, send};
use super::tasks::{self, Pool};
use crate::cache::{Object, Store};
use crate::storage::is_plain_name;
use crate::{lock, platform};

/// As much stack as a main thread usually has. Planning deep SQL needs it.
pub(super) const STACK: usize = 8 << 20;

/// The way back to the runner.
pub(super) struct Link {
    messages: Mutex<File>,
    grants: Mutex<mpsc::Receiver<()>>,
}

impl Link {
    pub(super) fn send(&self, message: &Message) {
        // If the runner is gone, the thread that reads its orders is about to end this process.
        let _ = send(&mut *lock(&self.messages), message);
    }

    /// Does some work on a core that the runner has granted.
    pub(super) fn with_core<T>(&self, work: impl FnOnce() -> T) -> T {
        self.send(&Message::Acquire);
        let _ = lock(&self.grants).recv();
        let result = work();
        self.send(&Message::Release);
        result
    }
}

pub fn serve() -> Result<()> {
    let (input, messages) = platform::take_standard_streams()?;
    let ((order, orders), (grant, grants)) = (mpsc::channel(), mpsc::channel());
    thread::spawn(move || {
        for line in BufReader::new(input).split(b'\n').map_while(Result::ok) {
            match serde_json::from_slice(&line) {
                Ok(Order::Grant) => drop(grant.send(())),
                other => drop(order.send(other)),
            }
        }
        // The runner has ended, however abruptly. Nothing that it started may outlive it.
        platform::kill_group(std::process::id());
        std::process::exit(0);
    });
    let link = Arc::new(Link {
        messages: Mutex::new(messages),
        grants: Mutex::new(grants),
    });
    let mut store: Option<Arc<Store>> = None;
    for order in orders {
        let reply = order
            .map_err(Error::from)
            .and_then(|order| answer(order, &link, &mut store));
        let _ = std::io::stdout().flush();
        platform::flush_c_streams();
        link.send(&Message::Reply(reply));
    }
    Ok(())
}

fn answer(
    order: Order,
    link: &Arc<Link>,
    last_store: &mut Option<Arc<Store>>,
) -> Result<Box<RawValue>> {
    Ok(match order {
        Order::Describe(library) => to_raw_value(&load(&library)?.describe(&Services::default())?)?,
        Order::Plan {
            library,
            folder,
            excerpts,
            request,
        } => to_raw_value(
            &load(&library)?.plan(&request, &Services::for_planning(folder, excerpts))?,
        )?,
        Order::Stage(order) => to_raw_value(&run_stage(*order, link)?)?,
        Order::Task(order) => {
            last_store.take_if(|store| store.folders != order.setting.cache);
            let store =
                last_store.get_or_insert_with(|| Arc::new(Store::new(order.setting.cache.clone())));
            to_raw_value(&tasks::compute(&order, store, &Arc::default())?)?
        }
        Order::Grant => RawValue::NULL.to_owned(),
    })
}

fn run_stage(order: StageOrder, link: &Arc<Link>) -> Result<Finished> {
    let plugin = load(&order.setting.library)?;
    let store = Arc::new(Store::new(order.setting.cache.clone()));
    let pool = Arc::new(Pool::new(order, store.clone(), link.clone()));
    let services = Arc::new(Services::for_stage(pool.clone(), store.clone()));
    let mut notes = pool.reporting(|| plugin.run(&pool.order.call, services.clone()))?;

    let mut outputs = services.complete(&mut notes)?.0;
    let mut attachments = std::mem::take(&mut notes.attachments);
    outputs
        .iter_mut()
        .for_each(|(port, table)| table.attachments = attachments.remove(port).unwrap_or_default());
    if let Some(port) = attachments.keys().next() {
        return Err(Error::new(format!(
            "it attached a file to `{port}`, which is not one of its outputs"
        )));
    }
    let mut objects: Vec<Object> = outputs
        .values()
        .flat_map(|table: &Table| crate::cache::objects_of(table))
        .collect();
    for publication in notes.publish.values() {
        match publication {
            Publication::File(blob) => objects.push(blob.into()),
            Publication::Folder(files) => {
                objects.extend(checked_names(files)?.values().map(Object::from))
            }
        }
    }
    store.keep(&objects)?;
    let (tasks, parts) = pool.tally();
    Ok(Finished {
        outputs,
        notes,
        tasks,
        parts,
    })
}

fn checked_names<T>(files: &BTreeMap<String, T>) -> Result<&BTreeMap<String, T>> {
    match files.keys().find(|name| !is_plain_name(name)) {
        Some(name) => Err(Error::new(format!(
            "it published `{name}`, which is not a plain file name"
        ))),
        None => Ok(files),
    }
}
