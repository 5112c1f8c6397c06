//! How much of the machine a run may use.

use std::thread;

use taxiway_system::platform;

/// The default leaves memory for other programs, however large the machine is.
const MOST_DEFAULT_MEMORY: u64 = 4 << 30;

/// The cores and the memory for a run. Results do not depend on either.
#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// How many tasks run at once. The default is the number of cores.
    pub threads: usize,
    /// In bytes. The default is 4 GiB, or half of the machine's if that is less.
    pub memory: u64,
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            threads: thread::available_parallelism().map_or(1, usize::from),
            memory: MOST_DEFAULT_MEMORY.min(platform::total_memory() / 2),
        }
    }
}
