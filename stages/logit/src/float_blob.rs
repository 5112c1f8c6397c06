//! Lists of floats as blobs. JSON would be slow for millions of sums, and has no NaN or infinity.

use std::io::{Read, Write};

use taxiway_sdk::{Blob, Job, Result};

/// Floats are converted this many at a time, so that a long list is never held twice.
const CHUNK_FLOATS: usize = 1 << 13;

pub fn save_floats(job: &Job, floats: &[f64]) -> Result<Blob> {
    let mut file = job.create_blob()?;
    for chunk in floats.chunks(CHUNK_FLOATS) {
        let bytes: Vec<u8> = chunk.iter().flat_map(|float| float.to_le_bytes()).collect();
        file.write_all(&bytes)?;
    }
    file.finish()
}

pub fn read_floats(job: &Job, blob: &Blob) -> Result<Vec<f64>> {
    let mut file = job.open_blob(blob)?;
    let count = usize::try_from(blob.bytes / 8)?;

    let mut floats = Vec::with_capacity(count);
    let mut buffer = vec![[0; 8]; CHUNK_FLOATS];
    while floats.len() < count {
        let chunk = &mut buffer[..CHUNK_FLOATS.min(count - floats.len())];
        file.read_exact(chunk.as_flattened_mut())?;
        floats.extend(chunk.iter().map(|&bytes| f64::from_le_bytes(bytes)));
    }
    Ok(floats)
}
