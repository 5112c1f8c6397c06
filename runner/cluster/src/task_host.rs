//! An executor's own side: checking each task, and having a worker compute it.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use taxiway_engine::remote::{TaskOrder, Worker, Workers};
use taxiway_engine::{Budget, Event, Libraries, LibraryFile, PLUGIN_PATH};
use taxiway_sdk::{Error, Result};
use taxiway_storage::Location;
use taxiway_system::lock;

use crate::envelope::{self, Answer};

/// What an executor has to say.
pub enum ExecutorEvent<'a> {
    /// It is about to join its scheduler, under this `HOST:PORT`.
    Joining {
        name: &'a str,
    },
    RanTask {
        uses: &'a str,
        seconds: f64,
    },
    /// A warning, or a line that a stage printed.
    Engine(Event<'a>),
}

pub type Listener = Arc<dyn Fn(ExecutorEvent) + Send + Sync>;

pub struct TaskHost {
    /// The executor's `HOST:PORT`.
    name: String,
    budget: Budget,
    listener: Listener,
    libraries: Mutex<Libraries>,
    workers: Workers,
    /// Oldest first.
    idle: Mutex<Vec<IdleWorker>>,
}

/// A worker between tasks. It is kept for its stage, because a join's lookup table stays in it.
struct IdleWorker {
    /// The scratch folder of the stage that it last served, which stands for that stage.
    scratch: Option<PathBuf>,
    worker: Worker,
}

impl TaskHost {
    pub fn new(name: String, budget: Budget, listener: Listener) -> Result<Self> {
        Ok(Self {
            name,
            budget,
            libraries: Mutex::new(own_libraries(&listener)?),
            workers: Workers::new(for_engine(&listener)),
            idle: Mutex::default(),
            listener,
        })
    }

    /// An [`Answer`] as JSON. An error is an answer too, so that Ballista does not retry it.
    pub fn answer(&self, envelope: &str) -> String {
        let answer = self.run(envelope);
        if let Err(error) | Ok(Err(error)) = &answer {
            (self.listener)(ExecutorEvent::Engine(Event::Warning(&error.to_string())));
        }
        serde_json::to_string(&answer).unwrap_or_default()
    }

    fn run(&self, envelope: &str) -> Answer {
        let started = Instant::now();
        let mut order = envelope::open(envelope, &self.name)?;
        self.check_storage(&order)?;
        order.context.library = self.library_for(&order)?;
        // Each worker has a process of its own, so none can count on the others' share.
        order.call.memory = self.budget.memory / self.budget.threads as u64;
        order.call.threads = 1;

        let scratch = order.context.cache.scratch.clone();
        let uses = &order.context.uses.clone();
        let mut worker = self.worker_for(&scratch)?;
        let result = worker.compute_task(order);
        if result.is_ok() {
            lock(&self.idle).push(IdleWorker { scratch, worker });
            let seconds = started.elapsed().as_secs_f64();
            (self.listener)(ExecutorEvent::RanTask { uses, seconds });
        }
        Ok(result)
    }

    fn worker_for(&self, scratch: &Option<PathBuf>) -> Result<Worker> {
        let mut idle = lock(&self.idle);
        if let Some(index) = idle.iter().position(|idle| idle.scratch == *scratch) {
            return Ok(idle.remove(index).worker);
        }
        // A new worker takes the place of the oldest, so their number stays within the budget.
        if !idle.is_empty() {
            idle.remove(0);
        }
        drop(idle);
        self.workers.start()
    }

    fn check_storage(&self, order: &TaskOrder) -> Result<()> {
        let cannot_see = |what: &str, path: &Path| {
            let (name, path) = (&self.name, path.display());
            Error::new(format!("executor {name} cannot see {what} {path}")).hint(
                "put the inputs and the cache on storage that all nodes share, at the same paths",
            )
        };
        // The client's own folder shows that this is the same cache, and not one of the same name.
        let cache = &order.context.cache;
        if !cache.running.as_deref().is_some_and(Path::is_dir) {
            return Err(cannot_see("the cache", &cache.root));
        }
        for file in order.call.files.values().flatten() {
            if let Location::Local(path) = Location::parse(&file.path, &order.context.folder)?
                && !path.is_file()
            {
                return Err(cannot_see("the input", &path));
            }
        }
        Ok(())
    }

    /// This executor's own copy of the client's library. The client's path is never used.
    fn library_for(&self, order: &TaskOrder) -> Result<LibraryFile> {
        let uses = &order.context.uses;
        let wanted = &order.context.library.hash;
        let mut libraries = lock(&self.libraries);
        if with_hash(&libraries, wanted).is_none() {
            // It may have been copied in since the executor started.
            *libraries = own_libraries(&self.listener)?;
        }
        if let Some(file) = with_hash(&libraries, wanted) {
            return Ok(file.clone());
        }

        let found = match libraries.find(uses) {
            Ok(own) => format!(
                "a different library for `{uses}`: its hash is {:.12}, and the client's {wanted:.12}",
                own.file.hash
            ),
            Err(_) => format!("no library for `{uses}`"),
        };
        let hint = format!(
            "copy the client's library to a folder on the executor's {PLUGIN_PATH}; \
             built-in stages need the same taxiway binary"
        );
        Err(Error::new(format!("executor {} has {found}", self.name)).hint(hint))
    }
}

fn with_hash<'a>(libraries: &'a Libraries, hash: &str) -> Option<&'a LibraryFile> {
    let mut files = libraries.found.iter().map(|library| &library.file);
    files.find(|file| file.hash == hash)
}

fn own_libraries(listener: &Listener) -> Result<Libraries> {
    Libraries::discover(&[], Path::new("."), for_engine(listener), &mut Vec::new())
}

fn for_engine(listener: &Listener) -> impl Fn(Event) + Send + Sync + use<> {
    let listener = listener.clone();
    move |event| listener(ExecutorEvent::Engine(event))
}
