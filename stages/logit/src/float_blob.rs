//! Lists of floats as blobs. JSON would be slow for millions of sums, and has no NaN or infinity.

use std::io::{Read, Write};

use taxiway_sdk::{Blob, Error, FileReader, FileWriter, Job, Result};

/// Floats are converted this many at a time, so that a long list is never held twice.
const CHUNK_FLOATS: usize = 1 << 13;

type FloatBytes = [u8; size_of::<f64>()];

pub fn save_floats(job: &Job, floats: &[f64]) -> Result<Blob> {
    let mut writer = FloatWriter::new(job)?;
    writer.write(floats)?;
    writer.finish()
}

pub fn read_floats(job: &Job, blob: &Blob) -> Result<Vec<f64>> {
    let mut reader = FloatReader::new(job, blob)?;
    let mut floats = vec![0.0; reader.unread];
    reader.fill(&mut floats)?;
    Ok(floats)
}

pub fn cut_short() -> Error {
    Error::new("a working file of the fit is cut short").hint("run again")
}

pub struct FloatWriter {
    file: FileWriter,
    buffer: Vec<FloatBytes>,
}

impl FloatWriter {
    pub fn new(job: &Job) -> Result<Self> {
        Ok(Self {
            file: job.create_blob()?,
            buffer: Vec::new(),
        })
    }

    pub fn write(&mut self, floats: &[f64]) -> Result<()> {
        for chunk in floats.chunks(CHUNK_FLOATS) {
            self.buffer
                .extend(chunk.iter().map(|float| float.to_le_bytes()));
            if self.buffer.len() >= CHUNK_FLOATS {
                self.file.write_all(self.buffer.as_flattened())?;
                self.buffer.clear();
            }
        }
        Ok(())
    }

    /// Writes the length of a list of counts or positions, and then the list. Floats hold them
    /// exactly.
    pub fn write_indices(&mut self, indices: &[usize]) -> Result<()> {
        let floats: Vec<f64> = indices.iter().map(|&index| index as f64).collect();
        self.write(&[indices.len() as f64])?;
        self.write(&floats)
    }

    pub fn finish(mut self) -> Result<Blob> {
        self.file.write_all(self.buffer.as_flattened())?;
        self.file.finish()
    }
}

pub struct FloatReader {
    file: FileReader,
    /// The floats of the file that have not reached the buffer.
    unread: usize,
    buffer: Vec<FloatBytes>,
    /// The floats of the buffer that have been given out.
    taken: usize,
}

impl FloatReader {
    pub fn new(job: &Job, blob: &Blob) -> Result<Self> {
        Ok(Self {
            file: job.open_blob(blob)?,
            unread: usize::try_from(blob.bytes)? / size_of::<f64>(),
            buffer: Vec::new(),
            taken: 0,
        })
    }

    pub fn is_finished(&self) -> bool {
        self.unread == 0 && self.taken == self.buffer.len()
    }

    pub fn fill(&mut self, floats: &mut [f64]) -> Result<()> {
        self.read_into(floats, |out, float| *out = float)
    }

    pub fn add_to(&mut self, totals: &mut [f64]) -> Result<()> {
        self.read_into(totals, |total, float| *total += float)
    }

    /// Reads what [`FloatWriter::write_indices`] wrote.
    pub fn read_indices(&mut self, indices: &mut Vec<usize>) -> Result<()> {
        let mut length = [0.0];
        self.fill(&mut length)?;
        indices.resize(length[0] as usize, 0);
        self.read_into(indices, |index, float| *index = float as usize)
    }

    fn read_into<T>(&mut self, mut outs: &mut [T], put: impl Fn(&mut T, f64)) -> Result<()> {
        while !outs.is_empty() {
            if self.taken == self.buffer.len() {
                self.refill()?;
            }
            let ready = &self.buffer[self.taken..];
            let (now, later) = outs.split_at_mut(outs.len().min(ready.len()));
            for (out, &bytes) in now.iter_mut().zip(ready) {
                put(out, f64::from_le_bytes(bytes));
            }
            self.taken += now.len();
            outs = later;
        }
        Ok(())
    }

    fn refill(&mut self) -> Result<()> {
        if self.unread == 0 {
            return Err(cut_short());
        }
        self.buffer.resize(self.unread.min(CHUNK_FLOATS), [0; _]);
        self.file.read_exact(self.buffer.as_flattened_mut())?;
        self.unread -= self.buffer.len();
        self.taken = 0;
        Ok(())
    }
}
