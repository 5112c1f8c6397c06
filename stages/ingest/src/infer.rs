//! Finding the narrowest type that holds all of a column's values.

use taxiway_sdk::indexmap::IndexMap;
use taxiway_sdk::prelude::*;
use taxiway_sdk::{File, instant_type, parse_type, type_name};

use crate::Ingest;
use crate::columns::Type;
use crate::pieces::Piece;
use crate::quoting::Quoting;
use crate::rejects::shown;
use crate::source::{self, Content};
use crate::text::{Head, Text};
use crate::values::{Class, Rules};

/// After this many texts, a column that is mostly text needs no more looking at.
const PLAINLY_TEXT: u64 = 100;

/// What some values of one column have shown.
#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Finding {
    /// One bit for each [`Class`] that occurs.
    classes: u16,
    /// The name of the type that Parquet and Arrow files give the column.
    stored: Option<String>,
    /// The number of values that are plain text, and of those that are something more.
    texts: u64,
    typed: u64,
    /// The first text and the first ambiguous value, each with its place.
    first_text: Option<String>,
    first_doubt: Option<String>,
    pub first_time_is_zoned: Option<bool>,
    pub quoting: Quoting,
}

impl Finding {
    /// The finding for a column of a Parquet or Arrow file.
    pub fn of_type(stored: DataType) -> Self {
        let first_time_is_zoned = match &stored {
            DataType::Timestamp(_, zone) => Some(zone.is_some()),
            _ => None,
        };
        let stored = (stored != DataType::Null).then(|| type_name(&stored));
        Self {
            stored,
            first_time_is_zoned,
            ..Self::default()
        }
    }

    /// The finding for the first rows of a text file.
    pub fn of_head(head: &Head, position: usize, rules: &Rules) -> Self {
        let mut finding = Self::default();
        head.sample(position)
            .for_each(|cell| finding.note(rules.classify(cell), String::new));
        finding
    }

    fn note(&mut self, class: Class, describe: impl FnOnce() -> String) {
        match class {
            Class::Null => return,
            Class::Text => {
                self.texts += 1;
                self.first_text.get_or_insert_with(describe);
            }
            Class::Doubtful => drop(self.first_doubt.get_or_insert_with(describe)),
            Class::Timestamp | Class::Instant => {
                self.typed += 1;
                self.first_time_is_zoned
                    .get_or_insert(class == Class::Instant);
            }
            _ => self.typed += 1,
        }
        self.classes |= 1 << class as u16;
    }

    /// Adds the finding for later rows.
    pub fn merge(&mut self, later: Self) {
        let stored = [&self.stored, &later.stored]
            .into_iter()
            .flatten()
            .filter_map(|name| parse_type(name));
        self.stored = stored.reduce(widen).as_ref().map(type_name);
        self.classes |= later.classes;
        self.texts += later.texts;
        self.typed += later.typed;
        self.first_text = self.first_text.take().or(later.first_text);
        self.first_doubt = self.first_doubt.take().or(later.first_doubt);
        self.first_time_is_zoned = self.first_time_is_zoned.or(later.first_time_is_zoned);
        self.quoting.merge(later.quoting);
    }

    pub fn is_blank(&self) -> bool {
        self.classes == 0 && self.stored.is_none()
    }

    fn has(&self, class: Class) -> bool {
        self.classes >> class as u16 & 1 == 1
    }

    pub fn data_type(&self) -> DataType {
        let types = [
            (Class::Bool, DataType::Boolean),
            (Class::Int, DataType::Int64),
            (Class::LongInt, DataType::Int64),
            (Class::Float, DataType::Float64),
            (Class::Date, DataType::Date32),
            (Class::Timestamp, Type::Timestamp.data_type()),
            (Class::Instant, instant_type()),
            (Class::Code, DataType::Utf8),
            (Class::Doubtful, DataType::Utf8),
            (Class::Text, DataType::Utf8),
        ];
        let seen = types
            .into_iter()
            .filter(|(class, _)| self.has(*class))
            .map(|(_, data_type)| data_type);
        match seen
            .chain(self.stored.as_deref().and_then(parse_type))
            .reduce(widen)
        {
            Some(DataType::Float64) if self.has(Class::LongInt) => DataType::Utf8,
            widest => widest.unwrap_or(DataType::Utf8),
        }
    }

    /// Says why a column is text, where the user probably expects something else.
    pub fn warning(&self, name: &str) -> Option<String> {
        let cause = match (&self.first_doubt, &self.first_text) {
            _ if self.has(Class::Code) => return None,
            (Some(doubt), None) => doubt.clone(),
            (_, Some(text)) if self.typed > self.texts => format!(
                "most of its values are numbers, dates or booleans, but {text} is not; \
                 see `nulls`, `flags` and `replace`, or give the column a type under `columns`"
            ),
            (_, None) if self.has(Class::Timestamp) && self.has(Class::Instant) => {
                "some of its times have a zone and some have none".to_owned()
            }
            _ => return None,
        };
        Some(format!("column `{name}` is read as text: {cause}"))
    }
}

/// A type that holds the values of both.
fn widen(a: DataType, b: DataType) -> DataType {
    let wall_clock = Type::Timestamp.data_type();
    let is_time = |data_type: &DataType| *data_type == DataType::Date32 || *data_type == wall_clock;
    match () {
        () if a == b => a,
        () if a.is_integer() && b.is_integer() => {
            std::cmp::max_by_key(a, b, DataType::primitive_width)
        }
        () if a.is_numeric() && b.is_numeric() => DataType::Float64,
        () if is_time(&a) && is_time(&b) => wall_clock,
        () => DataType::Utf8,
    }
}

/// Looks at every value of the columns marked as open. Gives one finding for each column.
pub fn survey(
    options: &Ingest,
    job: &Job,
    file: &File,
    piece: &Piece,
    columns: &IndexMap<String, bool>,
) -> Result<Vec<Finding>> {
    let names: Vec<&str> = columns.keys().map(String::as_str).collect();
    let mut findings = vec![Finding::default(); columns.len()];
    source::each_table(
        options,
        file,
        job.open(file)?,
        piece,
        &mut |place, content| {
            let Some(header) = content.header() else {
                return Ok(());
            };
            let positions = header.locate(options, &names, &place.path)?;
            let open = findings.iter_mut().zip(columns).zip(positions).filter_map(
                |((finding, (name, open)), position)| {
                    Some((finding, name.as_str(), position.filter(|_| *open)?))
                },
            );
            match content {
                Content::Text(text) => {
                    return survey_text(options, *text, &place.name, open.collect());
                }
                Content::Typed(typed) => open.for_each(|(finding, _, at)| {
                    finding.merge(Finding::of_type(typed.data_type(at)))
                }),
                Content::Empty => {}
            }
            Ok(())
        },
    )?;
    Ok(findings)
}

fn survey_text(
    options: &Ingest,
    mut text: Text,
    table: &str,
    mut open: Vec<(&mut Finding, &str, usize)>,
) -> Result<()> {
    let rules = open
        .iter()
        .map(|(_, name, position)| text.rules(options, name, *position));
    let rules = rules.collect::<Result<Vec<_>>>()?;
    for (finding, _, position) in &mut open {
        finding.quoting.has_quoted_name |= text.head.is_name_quoted(*position);
    }
    while let Some(rows) = text.next_rows()? {
        for ((finding, _, position), rules) in open.iter_mut().zip(&rules) {
            let cells = rows.cells(*position, 0..rows.len());
            for span in cells.spans() {
                if finding.quoting.has_bare_text {
                    break;
                }
                finding
                    .quoting
                    .note(&cells.bytes[span], |text| rules.is_marker(text));
            }
            if finding.has(Class::Code) || finding.texts > PLAINLY_TEXT.max(finding.typed) {
                continue;
            }
            for (row, span) in cells.spans().enumerate() {
                let class = rules.classify_at(cells.bytes, span.clone());
                finding.note(class, || {
                    let (cell, line) = (&cells.bytes[span], rows.line_at(rows.span(row).start));
                    let value = format!(
                        "`{}` ({table}, line {line})",
                        shown(&rules.charset.lossy(cell))
                    );
                    match rules.doubt(cell) {
                        Some(doubt) => format!(
                            "{value} {}; {}",
                            doubt.fact(&DataType::Utf8),
                            doubt.remedy("")
                        ),
                        None => value,
                    }
                });
            }
        }
    }
    Ok(())
}
