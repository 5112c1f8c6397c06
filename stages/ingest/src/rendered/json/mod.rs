//! JSON objects as lines of text, with a field for each key.
//!
//! Any record may bring a new key, so one pass finds the keys and a second renders the records.

mod flatten;
pub mod framing;
mod records;
mod scan;

use std::borrow::Cow;
use std::collections::HashSet;
use std::io;
use std::ops::Range;

use taxiway_sdk::indexmap::{IndexMap, IndexSet};
use taxiway_sdk::prelude::*;

use super::{DELIMITER, Remarks, push_text};
use crate::header::check_width;
use crate::rejects::excerpt;
use crate::source::origin::Origin;
use crate::source::stream::{BUFFER_BYTES, ByteStream, Generator, generated};
use crate::values::charset::Charset;
use flatten::{Leaf, each_leaf};
use framing::Framing;
use records::Records;

/// How much is read to guess a file's keys.
const HEAD_BYTES: usize = 256 << 10;

/// A stream of JSON, at its start.
pub struct JsonStream<'a> {
    pub input: ByteStream<'a>,
    pub framing: Framing,
    pub charset: Charset,
    /// How many lines stand above the records.
    pub skipped_lines: u64,
}

/// The names of a file's columns, in the order in which they first come.
pub struct Keys {
    pub names: Vec<String>,
    /// They are those of all records.
    pub are_complete: bool,
    pub remarks: Remarks,
}

/// Without `reads_all`, only the first records are asked.
pub fn find_keys(origin: &Origin, json: JsonStream, reads_all: bool) -> Result<Keys> {
    let mut records = Records::new(json.input, json.framing, json.skipped_lines);
    let mut has_value: IndexMap<String, bool> = IndexMap::new();
    let mut first_fault = None;
    let mut objects = 0;
    let mut holds_table = false;

    let mut record = Vec::new();
    let mut bytes = 0;
    let mut are_complete = true;
    while next_record(origin, &mut records, &mut record)? {
        if bytes > HEAD_BYTES && !reads_all && !has_value.is_empty() {
            are_complete = false;
            break;
        }
        bytes += record.len();
        if record.trim_ascii().is_empty() {
            continue;
        }

        let read = read_record(&record, json.charset, &mut |name, leaf| {
            if matches!(leaf, Leaf::Object(_)) {
                return Ok(());
            }
            let is_value = !matches!(leaf, Leaf::Null);
            match has_value.get_mut(name) {
                Some(has_value) => *has_value |= is_value,
                None => _ = has_value.insert(name.to_owned(), is_value),
            }
            if objects == 0 {
                let is_list = matches!(&leaf, Leaf::Text(text) if text.starts_with('['));
                holds_table |= is_list || name.contains('.');
            }
            Ok(())
        });
        check_width(origin, has_value.len())?;
        match read {
            Ok(()) => objects += 1,
            Err(fact) => {
                let describe = || (fact, excerpt(&String::from_utf8_lossy(&record)));
                first_fault.get_or_insert_with(describe);
            }
        }
    }

    if let (0, Some((fact, text))) = (objects, first_fault) {
        let fact = format!("has no row that can be read, and its first {fact}: `{text}`");
        return Err(origin.error(
            fact,
            "write an array of objects, or one object on each line",
        ));
    }
    let remarks = Remarks::default();
    if objects == 1 && holds_table && json.framing != Framing::Array {
        let remark = "it holds one JSON object, which is read as one row; \
                      if the rows are within that, take them out, as with `jq -c '.data[]'`";
        remarks.set("one object", remark.to_owned());
    }
    Ok(Keys {
        names: without_null_parents(has_value),
        are_complete,
        remarks,
    })
}

fn next_record(origin: &Origin, records: &mut Records, record: &mut Vec<u8>) -> Result<bool> {
    let has_record = records.next(record);
    has_record
        .map_err(|error| origin.unreadable(error, &format!("at record {}", records.count + 1)))
}

/// `"who": null` beside `"who": {"age": 30}` says that `who.age` is missing, and is no column.
fn without_null_parents(has_value: IndexMap<String, bool>) -> Vec<String> {
    let mut parents = HashSet::new();
    for name in has_value.keys() {
        parents.extend(name.match_indices('.').map(|(at, _)| &name[..at]));
    }
    let is_column = |name: &&String| has_value[*name] || !parents.contains(name.as_str());
    has_value.keys().filter(is_column).cloned().collect()
}

fn read_record(
    record: &[u8],
    charset: Charset,
    visit: &mut dyn FnMut(&str, Leaf) -> Result<(), String>,
) -> Result<(), String> {
    let text = match charset {
        Charset::SingleByte(_) => charset.decode(record),
        _ => str::from_utf8(record).ok().map(Cow::Borrowed),
    };
    let text = text.ok_or("is not UTF-8, so it needs `encoding`")?;
    // Files that were joined may each have had a byte-order mark.
    each_leaf(text.trim_start_matches('\u{feff}').trim(), visit)
}

/// The records as text, with a field for each of `keys`.
pub fn render<'a>(json: JsonStream<'a>, keys: &[String]) -> ByteStream<'a> {
    generated(JsonRenderer {
        records: Records::new(json.input, json.framing, json.skipped_lines),
        charset: json.charset,
        keys: keys.iter().cloned().collect(),
        record: Vec::new(),
        cell_text: Vec::new(),
        cells: Vec::new(),
    })
}

struct JsonRenderer<'a> {
    records: Records<'a>,
    charset: Charset,
    keys: IndexSet<String>,

    // These are of the record in hand.
    record: Vec<u8>,
    /// Its cells in its own order, and where among them the cell of each key is.
    cell_text: Vec<u8>,
    cells: Vec<Option<Range<usize>>>,
}

impl Generator for JsonRenderer<'_> {
    fn generate(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        while out.len() < BUFFER_BYTES {
            if !self.records.next(&mut self.record)? {
                return Ok(false);
            }
            if !self.record.trim_ascii().is_empty() {
                match self.read_cells() {
                    Ok(()) => self.push_row(out),
                    Err(fact) => self.push_fault(&fact, out),
                }
            }
            out.push(b'\n');
        }
        Ok(true)
    }
}

impl JsonRenderer<'_> {
    fn read_cells(&mut self) -> Result<(), String> {
        self.cell_text.clear();
        self.cells.clear();
        self.cells.resize(self.keys.len(), None);

        // Most records have their keys in the same order, which spares hashing them.
        let mut expected = 0;
        read_record(&self.record, self.charset, &mut |name, leaf| {
            let position = match self.keys.get_index(expected) {
                Some(key) if key == name => Some(expected),
                _ => self.keys.get_index_of(name),
            };
            let Some(position) = position else {
                return Ok(());
            };
            expected = position + 1;

            let start = self.cell_text.len();
            match leaf {
                Leaf::Null => {}
                Leaf::Bare(text) => self.cell_text.extend_from_slice(text.as_bytes()),
                // Its key is a column only if other records have a plain value there.
                Leaf::Object(json) => push_text(json, &mut self.cell_text),
                Leaf::Text(text) => push_text(&text, &mut self.cell_text),
            }
            match self.cells[position].replace(start..self.cell_text.len()) {
                Some(_) => Err(format!("has two values for `{name}`")),
                None => Ok(()),
            }
        })
    }

    fn push_row(&self, out: &mut Vec<u8>) {
        for cell in &self.cells {
            out.extend_from_slice(&self.cell_text[cell.clone().unwrap_or_default()]);
            out.push(DELIMITER);
        }
        if self.cell_text.is_empty() {
            // A line of nothing but delimiters would be passed over. An empty field more is allowed.
            push_text("", out);
        } else {
            out.pop();
        }
    }

    /// Two fields too many make the line ragged, and carry what its reject will say.
    fn push_fault(&self, fact: &str, out: &mut Vec<u8>) {
        out.resize(out.len() + self.keys.len(), DELIMITER);
        push_text(fact, out);
        out.push(DELIMITER);
        push_text(String::from_utf8_lossy(&self.record).trim(), out);
    }
}
