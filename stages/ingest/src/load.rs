//! The task that reads one piece of the input and writes its rows.

use arrow_array::new_null_array;
use arrow_select::filter::filter_record_batch;
use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{BATCH_ROWS, Done, File, counted};

use crate::pieces::Piece;
use crate::rejects::{OnError, Reject, Rejects};
use crate::source::{self, Content};
use crate::text::{Rows, Text};
use crate::typed::{Conversion, Typed};
use crate::values::{Bad, Builder, Rules, builder};
use crate::{EMPTY_ROWS, Ingest};

/// A batch of a very wide table has fewer rows, so that it stays within this many cells.
const MOST_CELLS: usize = 4 << 20;
/// A batch also ends once its text columns hold this much.
const MOST_TEXT_BYTES: usize = 32 << 20;

/// Warnings about single tables: the table's name, and what is said of it.
type Remarks = Vec<(String, String)>;

pub fn load(
    options: &Ingest,
    job: &Job,
    file: &File,
    piece: &Piece,
    bare_nulls: &[usize],
) -> Result<()> {
    let schema = job.output(OUT)?.schema();
    let names: Vec<&str> = schema
        .fields()
        .iter()
        .map(|field| field.name().as_str())
        .collect();
    let mut remarks = Remarks::new();
    source::each_table(
        options,
        file,
        job.open(file)?,
        piece,
        &mut |place, content| {
            let Some(header) = content.header() else {
                remarks.push((place.name.clone(), "the file is empty".to_owned()));
                return Ok(());
            };
            let positions = header.locate(options, &names, &place.path)?;
            let unit = if matches!(content, Content::Text(_)) {
                "line"
            } else {
                "row"
            };
            let rejects = Rejects::new(job, options.on_error, place, unit);
            let mut load = Load {
                options,
                job,
                schema: &schema,
                positions,
                rejects,
                skipped: vec![],
                remarks: vec![],
            };
            for &position in load
                .positions
                .iter()
                .flatten()
                .filter(|position| header.repeated.contains(position))
            {
                if options.others() == crate::OtherColumns::Drop {
                    let name = &header.names[position];
                    load.remarks.push(format!(
                    "several columns are called `{name}`; the first is read, and `from: {name}_2` gives the second"
                ));
                }
            }
            match content {
                Content::Text(text) => load.text(*text, bare_nulls)?,
                Content::Typed(typed) => load.typed(*typed)?,
                Content::Empty => {}
            }
            remarks.extend(
                load.remarks
                    .into_iter()
                    .map(|remark| (place.name.clone(), remark)),
            );
            load.rejects.flush()
        },
    )?;
    job.set_result(&remarks)
}

/// Gives one warning for each remark, however many files it was made of.
pub fn condense_warnings(job: &Job, done: &[Done]) -> Result<()> {
    let mut tables: IndexMap<String, Vec<String>> = IndexMap::new();
    for task in done {
        for (table, remark) in task.result::<Remarks>()? {
            tables.entry(remark).or_default().push(table);
        }
    }
    for (remark, mut tables) in tables {
        tables.dedup();
        job.warn(match tables.len() as u64 - 1 {
            0 => format!("{}: {remark}", tables[0]),
            more => format!(
                "{} and {}: {remark}",
                tables[0],
                counted(more, "other file")
            ),
        });
    }
    Ok(())
}

/// The loading of one table.
struct Load<'a> {
    options: &'a Ingest,
    job: &'a Job,
    schema: &'a SchemaRef,
    /// Where each output column stands in the table.
    positions: Vec<Option<usize>>,
    rejects: Rejects<'a>,
    /// The rows of the batch in hand that are to be left out.
    skipped: Vec<usize>,
    remarks: Vec<String>,
}

/// An output column that a text file has.
struct TextColumn {
    output: usize,
    position: usize,
    rules: Rules,
    builder: Box<dyn Builder>,
}

impl Load<'_> {
    fn batch_rows(&self) -> usize {
        BATCH_ROWS
            .min(MOST_CELLS / self.positions.len().max(1))
            .max(1)
    }

    fn present(&self) -> impl Iterator<Item = (usize, usize)> {
        self.positions
            .iter()
            .enumerate()
            .filter_map(|(output, position)| Some((output, (*position)?)))
    }

    fn text(&mut self, mut text: Text, bare_nulls: &[usize]) -> Result<()> {
        let mut columns = Vec::new();
        for (output, position) in self.present() {
            let field = self.schema.field(output);
            let mut rules = text.rules(self.options, field.name(), position)?;
            rules.has_bare_nulls = bare_nulls.binary_search(&output).is_ok();
            columns.push(TextColumn {
                output,
                position,
                builder: builder(field, &rules)?,
                rules,
            });
        }
        let mut held = 0;
        while let Some(rows) = text.next_rows()? {
            let mut ragged = rows.ragged.iter().peekable();
            let mut from = 0;
            while from < rows.len() {
                let to = rows.len().min(from + self.batch_rows() - held);
                for (row, index, bad) in self.parse(&rows, from..to, &mut columns) {
                    let span = rows.span(from + row);
                    while let Some(earlier) =
                        ragged.next_if(|ragged| ragged.span.start < span.start)
                    {
                        self.rejects.add(rows.reject(earlier))?;
                    }
                    let TextColumn {
                        output,
                        position,
                        rules,
                        ..
                    } = &columns[index];
                    let value = rules
                        .charset
                        .lossy(rows.cell(from + row, *position))
                        .into_owned();
                    let (line, text) = (rows.line_at(span.start), rows.text(span));
                    self.reject_value(held + row, *output, bad, (line, value, text))?;
                }
                held += to - from;
                from = to;
                let text_bytes: usize = columns
                    .iter()
                    .map(|column| column.builder.text_bytes())
                    .sum();
                if held == self.batch_rows() || text_bytes > MOST_TEXT_BYTES {
                    self.write_text(&mut columns, std::mem::take(&mut held))?;
                }
            }
            ragged.try_for_each(|ragged| self.rejects.add(rows.reject(ragged)))?;
        }
        self.write_text(&mut columns, held)?;
        self.job.count(EMPTY_ROWS, text.empty_rows);
        self.remarks.extend(text.head.remark.take());
        self.note_remarks(columns.iter().map(|column| &column.rules));
        Ok(())
    }

    /// Adds rows to the columns. Gives the row, the column and the fault of each bad value, in the file's order.
    fn parse(
        &self,
        rows: &Rows,
        range: std::ops::Range<usize>,
        columns: &mut [TextColumn],
    ) -> Vec<(usize, usize, Bad)> {
        let mut faults = Vec::new();
        for (
            index,
            TextColumn {
                position,
                rules,
                builder,
                ..
            },
        ) in columns.iter_mut().enumerate()
        {
            builder.extend(
                rows.cells(*position, range.clone()),
                rules,
                &mut |row, bad| faults.push((row, index, bad)),
            );
        }
        faults.sort_by_key(|fault| fault.0);
        faults
    }

    fn write_text(&mut self, columns: &mut [TextColumn], rows: usize) -> Result<()> {
        let arrays = columns
            .iter_mut()
            .map(|column| column.builder.finish())
            .collect::<Result<Vec<_>>>()?;
        self.write(arrays, rows)
    }

    fn typed(&mut self, typed: Typed) -> Result<()> {
        let present: Vec<(usize, usize)> = self.present().collect();
        let conversions = present
            .iter()
            .map(|&(output, _)| Conversion::new(self.options, self.schema.field(output)));
        let conversions = conversions.collect::<Result<Vec<_>>>()?;
        let positions: Vec<usize> = present.iter().map(|column| column.1).collect();
        let mut first_row = typed.first_row();
        typed.each_batch(&positions, self.batch_rows(), &mut |stored, rows| {
            let mut faults = Vec::new();
            let mut arrays = Vec::new();
            for (index, (conversion, array)) in conversions.iter().zip(stored).enumerate() {
                arrays
                    .push(conversion.apply(array, &mut |row, bad| faults.push((row, index, bad)))?);
            }
            faults.sort_by_key(|fault| fault.0);
            for (row, index, bad) in faults {
                let mut values: Vec<String> = stored
                    .iter()
                    .map(|array| crate::typed::display(array, row))
                    .collect();
                let text = values.join(",");
                let found = (first_row + row as u64, values.swap_remove(index), text);
                self.reject_value(row, present[index].0, bad, found)?;
            }
            first_row += rows as u64;
            self.write(arrays, rows)
        })?;
        self.note_remarks(conversions.iter().map(|conversion| &conversion.rules));
        Ok(())
    }

    /// Deals with a bad value, given with its line and the text of its row. It is null in its column already.
    fn reject_value(
        &mut self,
        row: usize,
        output: usize,
        bad: Bad,
        found: (u64, String, String),
    ) -> Result<()> {
        if self.rejects.on_error == OnError::Skip {
            if self.skipped.last() == Some(&row) {
                return Ok(());
            }
            self.skipped.push(row);
        }
        let (field, (line, value, row)) = (self.schema.field(output), found);
        let (fact, remedy) = (bad.fact(field.data_type()), bad.remedy(&value));
        self.rejects.add(Reject {
            line,
            cell: Some((field.name(), value)),
            fact,
            remedy,
            row,
        })
    }

    fn note_remarks<'r>(&mut self, rules: impl Iterator<Item = &'r Rules>) {
        self.remarks
            .extend(rules.flat_map(Rules::remarks).map(str::to_owned));
    }

    /// Writes a batch, given the arrays of the columns that the table has.
    fn write(&mut self, arrays: Vec<ArrayRef>, rows: usize) -> Result<()> {
        if rows == 0 {
            return Ok(());
        }
        let mut arrays = arrays.into_iter();
        let columns = self
            .positions
            .iter()
            .zip(self.schema.fields())
            .map(|(position, field)| {
                position
                    .and_then(|_| arrays.next())
                    .unwrap_or_else(|| new_null_array(field.data_type(), rows))
            });
        let mut batch = RecordBatch::try_new(self.schema.clone(), columns.collect())?;
        if !self.skipped.is_empty() {
            let mut kept = vec![true; rows];
            self.skipped.drain(..).for_each(|row| kept[row] = false);
            batch = filter_record_batch(&batch, &kept.into())?;
        }
        self.job.write(OUT, &batch)
    }
}
