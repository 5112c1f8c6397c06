//! The run's threads as permits, which all stages' tasks queue for in turn.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

use taxiway_sdk::Result;

use crate::cache::Cache;
use crate::lock;
use crate::plan::Files;
use crate::project::Project;
use crate::storage::Place;

pub struct Cores {
    pub count: usize,
    queue: Mutex<Queue>,
}

type Grant = Box<dyn FnOnce() + Send>;

struct Queue {
    free: usize,
    waiting: VecDeque<(Arc<AtomicUsize>, Grant)>,
}

/// One holder of permits. Dropping it gives up all that it holds or waits for, as when its worker has died.
pub struct Account<'a> {
    cores: &'a Cores,
    held: Arc<AtomicUsize>,
}

impl Cores {
    pub fn new(count: usize) -> Self {
        Self {
            count,
            queue: Mutex::new(Queue {
                free: count,
                waiting: VecDeque::new(),
            }),
        }
    }

    pub fn all() -> Self {
        Self::new(thread::available_parallelism().map_or(1, usize::from))
    }

    pub fn account(&self) -> Account<'_> {
        Account {
            cores: self,
            held: Arc::default(),
        }
    }

    fn change(&self, change: impl FnOnce(&mut Queue)) {
        let mut queue = lock(&self.queue);
        change(&mut queue);
        while queue.free > 0
            && let Some((held, grant)) = queue.waiting.pop_front()
        {
            queue.free -= 1;
            held.fetch_add(1, Relaxed);
            grant();
        }
    }
}

impl Account<'_> {
    /// Calls `grant` once a permit is this holder's.
    pub fn acquire(&self, grant: impl FnOnce() + Send + 'static) {
        self.cores.change(|queue| {
            queue
                .waiting
                .push_back((self.held.clone(), Box::new(grant)))
        });
    }

    pub fn release(&self) {
        self.cores.change(|queue| {
            queue.free += usize::from(
                self.held
                    .fetch_update(Relaxed, Relaxed, |held| held.checked_sub(1))
                    .is_ok(),
            )
        });
    }
}

impl Drop for Account<'_> {
    fn drop(&mut self) {
        self.cores.change(|queue| {
            queue
                .waiting
                .retain(|(held, _)| !Arc::ptr_eq(held, &self.held));
            queue.free += self.held.swap(0, Relaxed);
        });
    }
}

/// Reads and hashes, side by side, the files whose hashes are not remembered.
pub fn hash_files(
    files: &mut Files,
    project: &Project,
    cache: &Cache,
    cores: &Cores,
) -> Result<()> {
    let unknown: Vec<_> = files
        .values_mut()
        .flatten()
        .filter(|file| file.hash.is_empty())
        .collect();
    let (threads, unknown) = (
        cores.count.min(unknown.len()),
        Mutex::new(unknown.into_iter()),
    );
    let hash_some = || {
        while let Some(file) = { lock(&unknown).next() } {
            let (account, (grant, granted)) = (cores.account(), mpsc::channel());
            account.acquire(move || _ = grant.send(()));
            granted.recv()?;
            if let Place::Local(path) = Place::parse(&file.path, &project.folder)? {
                file.hash = cache.store.stamps.hash(&path, true)?;
                file.bytes = std::fs::metadata(&path)?.len();
            }
        }
        Ok(())
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..threads).map(|_| scope.spawn(hash_some)).collect();
        threads.into_iter().try_for_each(|thread| {
            thread
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    })
}
