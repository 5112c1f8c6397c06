//! Opening many files in turn, without waiting for a server at each.

use std::{panic, thread};

use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, FileReader};

/// How many requests are under way at once. Their threads only wait, and so take no core.
const AT_ONCE: usize = 16;

pub type Open<'a> = dyn Fn(&File) -> Result<FileReader> + Sync + 'a;

/// Each file's reader, in order.
pub fn opened<'a>(
    files: &'a [&File],
    open: &'a Open,
) -> impl Iterator<Item = Result<FileReader>> + 'a {
    let is_remote = |file: &&File| file.path.contains("://");
    let are_many = files.len() > AT_ONCE;
    files.chunks(AT_ONCE).flat_map(move |files| {
        if are_many && files.iter().any(is_remote) {
            fetch_starts(files, open)
        } else {
            files.iter().map(|file| open(file)).collect()
        }
    })
}

fn fetch_starts(files: &[&File], open: &Open) -> Vec<Result<FileReader>> {
    // The runner answers a first read with one request for much more, and keeps the rest.
    let fetch_start = |file: &File| {
        let reader = open(file)?;
        reader.read_at(0, &mut [0])?;
        Ok(reader)
    };
    thread::scope(|scope| {
        let mut threads = Vec::new();
        for file in files {
            threads.push(scope.spawn(|| fetch_start(file)));
        }
        let outcomes = threads.into_iter().map(|thread| thread.join());
        let readers =
            outcomes.map(|outcome| outcome.unwrap_or_else(|cause| panic::resume_unwind(cause)));
        readers.collect()
    })
}
