//! How one column of one file is read, with every option taken into account.

use std::borrow::Cow;
use std::cell::{Cell, OnceCell};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::str::FromStr;

use taxiway_sdk::prelude::*;

use super::amount::Amount;
use super::cells::{has_lone_quote, is_quoted, unquote};
use super::charset::Charset;
use super::conventions::Conventions;
use super::error::ValueError;
use super::number::{self, Decimal};
use super::time::{self, DAY_SECONDS, DateOrder, ParsedTime, SECOND_MICROS};
use super::time_format::TimeFormat;
use crate::options::Ingest;
use crate::options::columns::Column;

/// These mean null, in any case, in every column that is not of text.
const USUAL_NULLS: [&[u8]; 3] = [b"NA", b"N/A", b"NULL"];
const TRUE_WORDS: [&str; 5] = ["true", "t", "yes", "y", "on"];
const FALSE_WORDS: [&str; 5] = ["false", "f", "no", "n", "off"];

#[derive(Default)]
pub struct Rules {
    trim: bool,
    /// The user's `nulls`.
    pub null_markers: Vec<String>,
    /// One of them is a NaN, and so stands for every NaN.
    pub has_nan_marker: bool,
    /// The longest first, so that a flag that ends another does not cut that one short.
    flags: Vec<String>,
    /// Texts, and the numbers that they stand for.
    pub replacements: BTreeMap<String, String>,
    pub format: Option<TimeFormat>,

    // These follow what the files show.
    pub charset: Charset,
    pub decimal: Decimal,
    pub date_order: DateOrder,
    /// In a text column, a bare `NA` and an empty field are null.
    pub has_bare_nulls: bool,

    /// The cell in hand [is stored](Self::is_stored), and so has a point whatever `decimal` is.
    is_cell_stored: Cell<bool>,

    // Reading values sets these, for `warnings`.
    guessed_encoding: Cell<bool>,
    dropped_nanoseconds: Cell<bool>,
    met_lone_quote: Cell<bool>,
    first_currency: OnceCell<&'static str>,
    other_currency: OnceCell<&'static str>,
}

/// A cell's text after `flags` and `replace`.
pub enum Unflagged<'a> {
    Written(&'a str),
    /// A number as Rust spells it.
    Replaced(&'a str),
}

impl Rules {
    /// The rules for the output column `name`, from the options alone.
    pub fn new(options: &Ingest, name: &str) -> Result<Self> {
        let unlisted = Column::default();
        let column = options.columns.get(name).unwrap_or(&unlisted);

        let null_markers = trimmed_texts(&options.nulls, &column.nulls);
        let has_nan_marker = null_markers
            .iter()
            .any(|marker| number::is_nan(marker.as_bytes()));

        let mut flags = trimmed_texts(&options.flags, &column.flags);
        flags.retain(|flag| !flag.is_empty());
        flags.sort_by_key(|flag| Reverse(flag.len()));

        // The column's own come last, and so overrule those for all columns.
        let mut replacements = BTreeMap::new();
        for (text, value) in options.replace.iter().chain(&column.replace) {
            replacements.insert(text.clone(), value.to_string());
        }

        let format = column.format.as_deref().map(TimeFormat::new).transpose()?;
        Ok(Self {
            trim: options.trim,
            null_markers,
            has_nan_marker,
            flags,
            replacements,
            format,
            decimal: Decimal::chosen(options).unwrap_or(Decimal::ProbablyPoint),
            ..Self::default()
        })
    }

    /// The rules for a cell whose column is not known yet: whatever means null in any column does.
    pub fn of_any_column(options: &Ingest, charset: Charset) -> Self {
        let columns = options.columns.values();
        let own: Vec<String> = columns.flat_map(|column| column.nulls.to_vec()).collect();
        Self {
            null_markers: trimmed_texts(&options.nulls, &own),
            charset,
            ..Self::default()
        }
    }

    /// The rules for the output column `name` where it comes from a folder's name. Programs write
    /// those, and always with a point.
    pub fn of_folder(options: &Ingest, name: &str) -> Result<Self> {
        Ok(Self {
            decimal: Decimal::ProbablyPoint,
            ..Self::new(options, name)?
        })
    }

    pub fn conventions(&self) -> Conventions {
        Conventions {
            decimal: self.decimal,
            date_order: self.date_order,
            has_bare_nulls: self.has_bare_nulls,
        }
    }

    pub fn follow(&mut self, conventions: Conventions) {
        self.decimal = conventions.decimal;
        self.date_order = conventions.date_order;
        self.has_bare_nulls = conventions.has_bare_nulls;
    }

    /// What the user should know about the values read so far, which are of the column `name`.
    pub fn warnings(&self, name: &str) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.guessed_encoding.get() {
            let warning = "text that is not UTF-8 is read as Windows-1252; \
                           if accents look wrong, set `encoding`";
            warnings.push(warning.to_owned());
        }
        if self.dropped_nanoseconds.get() {
            let warning = "times are kept to the microsecond, and finer digits are dropped";
            warnings.push(warning.to_owned());
        }
        if self.met_lone_quote.get() {
            warnings.push(format!(
                "column `{name}` has quoted text with quotes in it that are not doubled; \
                 if those texts look wrong, set `quote: none` or `escape: '\\'`"
            ));
        }
        if let (Some(first), Some(other)) = (self.first_currency.get(), self.other_currency.get()) {
            warnings.push(format!(
                "column `{name}` has amounts in both {first} and {other}, which are not converted; \
                 read it as string to keep the currency"
            ));
        }
        warnings
    }

    /// Whether a plain number or an ISO date means what it says, unless it is a null marker. Only
    /// then may a fast path's value be used.
    pub fn leaves_plain_values_alone(&self) -> bool {
        let could_end_number =
            |text: &String| text.ends_with(|c: char| c.is_ascii_digit() || c == '.');
        let mut special_texts = self.replacements.keys().chain(&self.flags);
        self.format.is_none() && !special_texts.any(could_end_number)
    }

    /// Whether a plain number is just that in a survey: no null marker, and not a stored one.
    pub fn takes_plain_numbers_as_written(&self) -> bool {
        let has_digit = |marker: &String| marker.contains(|c: char| c.is_ascii_digit());
        self.leaves_plain_values_alone()
            && !self.null_markers.iter().any(has_digit)
            && self.charset != Charset::Rendered
    }

    /// The null markers that may spell a number or a date, such as `-999`.
    pub fn numeric_null_markers(&self) -> impl Iterator<Item = &String> {
        let ends_with_digit = |marker: &&String| marker.ends_with(|c: char| c.is_ascii_digit());
        self.null_markers.iter().filter(ends_with_digit)
    }

    pub fn is_null_marker(&self, text: &[u8]) -> bool {
        self.null_markers
            .iter()
            .any(|marker| marker.as_bytes() == text)
    }

    /// Whether trimmed text is null in a column that is not of text.
    pub fn is_null(&self, text: &[u8]) -> bool {
        if text.is_empty() || self.is_null_marker(text) {
            return true;
        }
        if self.has_nan_marker && number::is_nan(text) {
            return true;
        }
        // `replace` may give one of the usual nulls a value.
        let is_usual = USUAL_NULLS
            .iter()
            .any(|usual| text.eq_ignore_ascii_case(usual));
        is_usual && self.replacements.keys().all(|key| key.as_bytes() != text)
    }

    /// Whether a cell is one that a workbook or JSON stores as something other than text.
    #[inline]
    pub fn is_stored(&self, cell: &[u8]) -> bool {
        self.charset == Charset::Rendered && !is_quoted(cell)
    }

    /// Gives a cell's text, without its quotes, to `read`.
    pub fn with_text<T>(
        &self,
        cell: &[u8],
        read: impl FnOnce(&str) -> Result<T, ValueError>,
    ) -> Result<T, ValueError> {
        let content = unquote(cell, self.trim);
        let text = self.charset.decode(&content).ok_or(ValueError::Encoding)?;
        if self.charset == Charset::Detect && matches!(text, Cow::Owned(_)) {
            self.guessed_encoding.set(true);
        }
        if matches!(content, Cow::Owned(_)) && has_lone_quote(cell) {
            self.met_lone_quote.set(true);
        }
        self.is_cell_stored.set(self.is_stored(cell));
        read(&text)
    }

    pub fn without_flags<'a>(&'a self, mut text: &'a str) -> Unflagged<'a> {
        // A value may have several flags, and a replaced text may have them too.
        loop {
            if let Some(value) = self.replacements.get(text) {
                return Unflagged::Replaced(value);
            }
            let without_flag = self
                .flags
                .iter()
                .find_map(|flag| text.strip_suffix(flag.as_str()));
            match without_flag {
                Some(rest) => text = rest.trim_end(),
                None => return Unflagged::Written(text),
            }
        }
    }

    /// A number as Rust spells it, after flags and replacements.
    fn normalize_number<'a>(
        &'a self,
        text: &'a str,
        is_whole: bool,
    ) -> Result<Cow<'a, str>, ValueError> {
        let text = match self.without_flags(text) {
            Unflagged::Replaced(value) => return Ok(Cow::Borrowed(value)),
            Unflagged::Written(text) => text,
        };
        if self.is_cell_stored.get() {
            return number::normalize(text, Decimal::Point, is_whole);
        }
        match number::normalize(text, self.decimal, is_whole) {
            Err(ValueError::NotNumber) => self.normalize_amount(text, is_whole).map(Cow::Owned),
            plain => plain,
        }
    }

    fn normalize_amount(&self, text: &str, is_whole: bool) -> Result<String, ValueError> {
        let amount = Amount::split(text).ok_or(ValueError::NotNumber)?;
        let normalized = amount.normalize(self.decimal, is_whole)?;
        if let Some(currency) = amount.currency
            && *self.first_currency.get_or_init(|| currency) != currency
        {
            self.other_currency.get_or_init(|| currency);
        }
        Ok(normalized)
    }

    pub fn integer(&self, text: &str) -> Result<i64, ValueError> {
        number::integer(&self.normalize_number(text, true)?)
    }

    pub fn float<F: FromStr + Into<f64> + Copy>(&self, text: &str) -> Result<F, ValueError> {
        if number::is_non_finite(text) && !self.replacements.contains_key(text) {
            return text.parse().map_err(|_| ValueError::NotNumber);
        }

        let normalized = self.normalize_number(text, false)?;
        let value: F = normalized.parse().map_err(|_| ValueError::NotNumber)?;
        // Rust parses a number that is too large as infinity.
        if !value.into().is_finite() {
            return Err(ValueError::OutOfRange);
        }
        Ok(value)
    }

    pub fn boolean(&self, text: &str) -> Result<bool, ValueError> {
        let is_text = |word: &&str| text.eq_ignore_ascii_case(word);
        if TRUE_WORDS.iter().any(is_text) {
            return Ok(true);
        }
        if FALSE_WORDS.iter().any(is_text) {
            return Ok(false);
        }
        match self.integer(text) {
            Ok(1) => Ok(true),
            Ok(0) => Ok(false),
            _ => Err(ValueError::NotBool),
        }
    }

    pub fn parse_time(&self, text: &str) -> Result<ParsedTime, ValueError> {
        let Some(format) = &self.format else {
            return time::parse(text, self.date_order);
        };
        let mut parsed = format.parse(text);

        // A sheet's real dates are rendered as ISO, whatever `format` says of those typed as text.
        let is_iso = text.as_bytes().get("YYYY".len()) == Some(&b'-');
        if parsed.is_none() && self.charset == Charset::Rendered && is_iso {
            parsed = time::parse(text, DateOrder::Unknown).ok();
        }
        parsed.ok_or(ValueError::OtherFormat)
    }

    /// Days since 1970. A time of midnight may follow the date.
    pub fn date(&self, text: &str) -> Result<i32, ValueError> {
        let time = self.parse_time(text)?;
        match time.nanos {
            None | Some(0) => Ok(time.days),
            Some(_) => Err(ValueError::HasTimeOfDay),
        }
    }

    /// Microseconds since 1970, in UTC for an instant.
    pub fn timestamp(&self, text: &str, is_instant: bool) -> Result<i64, ValueError> {
        let time = self.parse_time(text)?;
        let offset_seconds = match time.offset_seconds {
            None if is_instant => return Err(ValueError::LacksZone),
            Some(_) if !is_instant => return Err(ValueError::HasZone),
            offset => i64::from(offset.unwrap_or(0)),
        };

        let midnight = i64::from(time.days) * DAY_SECONDS - offset_seconds;
        Ok(midnight * SECOND_MICROS + self.nanos_to_micros(time.nanos.unwrap_or(0)))
    }

    /// Has `warnings` say that digits were dropped.
    pub fn note_dropped_nanoseconds(&self) {
        self.dropped_nanoseconds.set(true);
    }

    /// Rounds down, and notes for the warning if that drops anything.
    #[inline]
    pub fn nanos_to_micros(&self, nanos: i64) -> i64 {
        self.dropped_nanoseconds
            .update(|dropped| dropped || nanos % 1000 != 0);
        nanos.div_euclid(1000)
    }
}

/// Whether the options leave open a decimal mark or an order of dates that the column needs.
pub fn has_conventions(options: &Ingest, field: &Field) -> bool {
    let has_format = options
        .columns
        .get(field.name())
        .is_some_and(|column| column.format.is_some());
    match field.data_type() {
        numeric if numeric.is_numeric() => options.decimal.is_none(),
        other => other.is_temporal() && !has_format,
    }
}

/// The texts that an option gives for all columns, and then those for one column.
fn trimmed_texts(shared: &[String], own: &[String]) -> Vec<String> {
    let texts = shared.iter().chain(own);
    texts.map(|text| text.trim().to_owned()).collect()
}
