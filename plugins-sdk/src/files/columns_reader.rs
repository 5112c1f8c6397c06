//! Reading some columns of one part, from whichever files hold them.

use std::io::{Read, Seek};
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::SchemaRef;
use indexmap::IndexMap;

use super::batcher::Batcher;
use super::listing::{Listing, Place};
use super::reader::PartReader;
use crate::error::{Error, Result};
use crate::sizes::RowSizes;
use crate::table::Part;

/// Opens the file that has this hash.
pub type OpenFile<R> = Arc<dyn Fn(&str) -> Result<R> + Send + Sync>;

/// The batches of some columns of a part.
///
/// They end where the wanted columns alone decide, and not where the files' batches do. A task's
/// key holds only those columns, so nothing else may bear on how it sums or cuts them.
pub struct ColumnsReader<R> {
    schema: SchemaRef,
    groups: Vec<ColumnGroup<R>>,
    /// For each wanted column, its group and its position among that group's.
    sources: Vec<(usize, usize)>,
    batcher: Batcher,
    rows_left: usize,
}

/// Wanted columns that lie in the same files.
struct ColumnGroup<R> {
    open: OpenFile<R>,
    /// The files that are not yet opened: the hash of each, and the columns' positions in it.
    files: std::vec::IntoIter<(String, Vec<usize>)>,
    reader: Option<PartReader<R>>,
    /// What has been read and not handed out.
    unread: Vec<ArrayRef>,
}

impl<R: Read + Seek> ColumnsReader<R> {
    /// Reads the columns at these positions of the part, which `schema` describes in that order.
    pub fn new(
        part: &Part,
        columns: &[usize],
        schema: SchemaRef,
        open: &OpenFile<R>,
    ) -> Result<Self> {
        let listing = Listing::of(part)?;

        // For each list of files, the places of the columns that lie in those.
        let mut by_files: IndexMap<Vec<usize>, Vec<&[Place]>> = IndexMap::new();
        let mut sources = Vec::new();
        for &position in columns {
            let places = &listing.columns.get(position).ok_or_else(mismatch)?.places[..];
            let entry = by_files.entry(places.iter().map(|place| place.file).collect());
            let group = entry.index();
            let members = entry.or_default();
            sources.push((group, members.len()));
            members.push(places);
        }

        let mut groups = Vec::new();
        for (numbers, members) in by_files {
            let mut files = Vec::new();
            for (index, number) in numbers.into_iter().enumerate() {
                let positions = members.iter().map(|places| places[index].position);
                files.push((listing.files[number].hash.clone(), positions.collect()));
            }
            groups.push(ColumnGroup {
                open: open.clone(),
                files: files.into_iter(),
                reader: None,
                unread: Vec::new(),
            });
        }
        Ok(Self {
            batcher: Batcher::new(schema.clone()),
            schema,
            groups,
            sources,
            rows_left: usize::try_from(part.rows)?,
        })
    }

    /// The most bytes that a row of the wanted columns can take, by the longest value of each.
    pub fn widest_row(self) -> Result<usize> {
        let mut bytes = 0;
        for field in self.schema.fields() {
            bytes += RowSizes::fixed_width(field.data_type());
        }
        for mut group in self.groups {
            let mut longest = Vec::new();
            while let Some(reader) = group.open_next()? {
                let in_file = reader.longest_values()?;
                longest.resize(in_file.len(), 0);
                for (longest, in_file) in longest.iter_mut().zip(in_file) {
                    *longest = in_file.max(*longest);
                }
            }
            bytes += longest.iter().sum::<usize>();
        }
        Ok(bytes)
    }

    fn read_batch(&mut self) -> Result<Option<RecordBatch>> {
        while self.rows_left > 0 && !self.batcher.is_full() {
            let mut available = self.rows_left;
            for group in &mut self.groups {
                available = available.min(group.fill()?);
            }

            let mut columns = Vec::with_capacity(self.sources.len());
            for &(group, member) in &self.sources {
                columns.push(self.groups[group].unread[member].clone());
            }
            let taken = self.batcher.add(&columns, available)?;

            for group in &mut self.groups {
                group.skip(taken);
            }
            self.rows_left -= taken;
        }
        self.batcher.take()
    }
}

impl<R: Read + Seek> ColumnGroup<R> {
    fn unread_rows(&self) -> usize {
        self.unread.first().map_or(0, |column| column.len())
    }

    /// Reads on until some rows are unread, and says how many.
    fn fill(&mut self) -> Result<usize> {
        while self.unread_rows() == 0 {
            match self.reader.as_mut().and_then(Iterator::next) {
                Some(batch) => self.unread = batch?.into_parts().1,
                None => self.reader = Some(self.open_next()?.ok_or_else(mismatch)?),
            }
        }
        Ok(self.unread_rows())
    }

    fn skip(&mut self, rows: usize) {
        let rest = self.unread_rows() - rows;
        if rest == 0 {
            self.unread.clear();
        }
        for column in &mut self.unread {
            *column = column.slice(rows, rest);
        }
    }

    fn open_next(&mut self) -> Result<Option<PartReader<R>>> {
        let Some((hash, positions)) = self.files.next() else {
            return Ok(None);
        };
        let file = (self.open)(&hash)?;
        PartReader::of_file(file, &positions).map(Some)
    }
}

impl<R: Read + Seek> Iterator for ColumnsReader<R> {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let batch = self.read_batch();
        if batch.is_err() {
            // The groups may be out of step now, so no more rows may follow.
            self.rows_left = 0;
            self.batcher = Batcher::new(self.schema.clone());
        }
        batch.transpose()
    }
}

fn mismatch() -> Error {
    Error::new("the files do not hold the columns and rows that their manifest lists")
}
