//! The run's threads as permits, which all stages' tasks queue for in turn.
//!
//! Each stage has a process and threads of its own. The permits keep their sum within the budget.

use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, mpsc};

use taxiway_system::lock;

pub struct Cores {
    pub count: usize,
    queue: Mutex<Queue>,
}

struct Queue {
    free: usize,
    waiting: VecDeque<Request>,
}

struct Request {
    /// The count of the account that asked.
    held: Arc<AtomicUsize>,
    on_grant: Box<dyn FnOnce() + Send>,
}

impl Cores {
    pub fn new(count: usize) -> Self {
        let queue = Mutex::new(Queue {
            free: count,
            waiting: VecDeque::new(),
        });
        Self { count, queue }
    }

    pub fn account(&self) -> Account<'_> {
        Account {
            cores: self,
            held: Arc::default(),
        }
    }

    /// Waits for one permit, which is held until the account is dropped.
    pub fn wait_for_one(&self) -> Account<'_> {
        let account = self.account();
        let (grant, granted) = mpsc::channel();
        account.acquire(move || _ = grant.send(()));
        let _ = granted.recv();
        account
    }

    /// Changes the queue, and then hands out what is free.
    fn change(&self, change: impl FnOnce(&mut Queue)) {
        let mut queue = lock(&self.queue);
        change(&mut queue);
        while queue.free > 0
            && let Some(request) = queue.waiting.pop_front()
        {
            queue.free -= 1;
            request.held.fetch_add(1, Relaxed);
            (request.on_grant)();
        }
    }
}

/// One holder of permits. Dropping it gives up all that it holds or waits for, as when its worker
/// has died.
pub struct Account<'a> {
    cores: &'a Cores,
    /// Changed only while the queue is locked.
    held: Arc<AtomicUsize>,
}

impl Account<'_> {
    /// Calls `on_grant` once a permit is this holder's.
    pub fn acquire(&self, on_grant: impl FnOnce() + Send + 'static) {
        let request = Request {
            held: self.held.clone(),
            on_grant: Box::new(on_grant),
        };
        self.cores.change(|queue| queue.waiting.push_back(request));
    }

    pub fn release(&self) {
        self.cores.change(|queue| {
            if self.held.load(Relaxed) > 0 {
                self.held.fetch_sub(1, Relaxed);
                queue.free += 1;
            }
        });
    }
}

impl Drop for Account<'_> {
    fn drop(&mut self) {
        self.cores.change(|queue| {
            let is_anothers = |request: &Request| !Arc::ptr_eq(&request.held, &self.held);
            queue.waiting.retain(is_anothers);
            queue.free += self.held.swap(0, Relaxed);
        });
    }
}
