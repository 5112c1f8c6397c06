//! A worker's main loop.

use std::io::{self, Write};
use std::sync::Arc;
use std::{mem, process};

use indexmap::IndexMap;
use serde_json::value::{RawValue, to_raw_value};
use taxiway_cache::{Object, Store, TaskRecord, objects_of, published_objects};
use taxiway_sdk::{Error, Notes, Publication, Result, Table};
use taxiway_storage::is_plain_name;
use taxiway_system::platform;

use super::link::Link;
use super::load::load;
use super::pool::{Pool, TaskRunner, compute_task};
use super::process::is_worker;
use super::protocol::{Computed, Message, Order, StageOrder, TaskOrder};
use super::services::Services;

/// Call this first in `main`, before any thread starts or anything is printed.
///
/// The engine runs stages in workers, which are this same program started again. In a worker this
/// function serves the engine and never returns. Otherwise it returns at once. In both
/// cases it has the process ignore `SIGXFSZ`, and has glibc keep freed memory for the next batch.
pub fn start() {
    start_or_serve(None);
}

/// As [`start`], for a program whose runs may send their tasks to a cluster.
pub fn start_with_cluster(cluster: &'static dyn TaskRunner) {
    start_or_serve(Some(cluster));
}

fn start_or_serve(cluster: Option<&'static dyn TaskRunner>) {
    platform::prepare_process();
    if !is_worker() {
        return;
    }
    // The runner reports a worker that ends without a reply.
    let Ok((link, orders)) = Link::open() else {
        process::exit(1);
    };
    let mut server = Server {
        link: Arc::new(link),
        cluster,
        task_store: None,
    };
    for order in orders {
        let reply = match order {
            Ok(order) => server.answer(order),
            Err(error) => Err(error.into()),
        };
        // The runner may kill this process as soon as it has the reply.
        let _ = io::stdout().flush();
        platform::flush_c_streams();
        server.link.send(&Message::Reply(reply));
    }
    process::exit(0);
}

struct Server {
    link: Arc<Link>,
    cluster: Option<&'static dyn TaskRunner>,
    /// The store of the last single task. The next is likely to be of the same stage.
    task_store: Option<Arc<Store>>,
}

impl Server {
    fn answer(&mut self, order: Order) -> Result<Box<RawValue>> {
        let reply = match order {
            Order::Describe(library) => {
                let description = load(&library)?.describe(&Services::default())?;
                to_raw_value(&description)?
            }
            Order::Plan(order) => {
                let services = Services::for_planning(order.folder, order.excerpts);
                let plan = load(&order.library)?.plan_with_columns(&order.request, &services)?;
                to_raw_value(&plan)?
            }
            Order::Stage(order) => to_raw_value(&self.run_stage(*order)?)?,
            Order::Task(order) => to_raw_value(&self.run_task(&order)?)?,
            // The link takes these.
            Order::Grant => RawValue::NULL.to_owned(),
        };
        Ok(reply)
    }

    fn run_task(&mut self, order: &TaskOrder) -> Result<TaskRecord> {
        let folders = &order.context.cache;
        self.task_store.take_if(|store| store.folders != *folders);
        let open_store = || Arc::new(Store::new(folders.clone()));
        let store = self.task_store.get_or_insert_with(open_store);
        compute_task(order, store, &Arc::default())
    }

    fn run_stage(&self, order: StageOrder) -> Result<Computed> {
        let plugin = load(&order.context.library)?;
        let store = Arc::new(Store::new(order.context.cache.clone()));
        let pool = Pool::new(order, store.clone(), self.link.clone(), self.cluster);
        let pool = Arc::new(pool);

        // The stage's `run` cuts its work into tasks, and hands them back through this.
        let rounds = pool.clone();
        let services = Services::for_stage(&pool.order, store.clone(), pool.rows.clone(), rounds);
        let services = Arc::new(services);
        let run = || match &pool.order.adds_from {
            Some(columns) => plugin.run_adding(&pool.order.call, services.clone(), columns),
            None => plugin.run(&pool.order.call, services.clone()),
        };
        let mut notes = pool.with_progress_reports(run)?;

        let mut outputs = services.complete(&mut notes)?.tables;
        move_attachments(&mut notes, &mut outputs)?;
        check_published_names(&notes)?;

        // The result may use files of scratch tasks, which must now outlast the stage.
        let mut objects: Vec<Object> = outputs.values().flat_map(objects_of).collect();
        objects.extend(published_objects(&notes));
        store.keep(&objects)?;

        let tally = pool.take_tally();
        Ok(Computed {
            outputs,
            notes,
            tasks: tally.lasting.into_iter().collect(),
            parts: tally.parts,
        })
    }
}

/// An attachment, such as a model, travels with its table to the stages that read it.
fn move_attachments(notes: &mut Notes, outputs: &mut IndexMap<String, Table>) -> Result<()> {
    for (port, attachments) in mem::take(&mut notes.attachments) {
        let Some(table) = outputs.get_mut(&port) else {
            return Err(Error::new(format!(
                "it attached a file to `{port}`, which is not one of its outputs"
            )));
        };
        table.attachments = attachments;
    }
    Ok(())
}

/// A name such as `../x` would lead out of the published folder.
fn check_published_names(notes: &Notes) -> Result<()> {
    for publication in notes.publish.values() {
        if let Publication::Folder(files) = publication
            && let Some(name) = files.keys().find(|name| !is_plain_name(name))
        {
            let message = format!("it published `{name}`, which is not a plain file name");
            return Err(Error::new(message));
        }
    }
    Ok(())
}
