//! How one column of one file is read, with every option taken into account.

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::str::FromStr;

use taxiway_sdk::prelude::*;

use super::number::{self, Decimal};
use super::quick::{self, Quick};
use super::time::{self, DAY_MICROS, Format, Moment, Order};
use super::{Bad, Votes};
use crate::Ingest;
use crate::columns::{Column, DecimalMark, Type};
use crate::source::Charset;
use crate::text::{Head, unquote};

/// What a value looks like when its column has no declared type.
#[derive(Clone, Copy, PartialEq)]
pub enum Class {
    Null,
    Bool,
    Int,
    /// An integer that a float would round.
    LongInt,
    Float,
    Date,
    Timestamp,
    Instant,
    /// Digits that a number would not keep: leading zeros, or too many.
    Code,
    /// A number or a date with two readings.
    Doubtful,
    Text,
}

pub struct Rules {
    pub charset: Charset,
    pub trim: bool,
    /// The user's texts for null.
    pub markers: Vec<String>,
    /// One of them is a NaN, and so stands for every NaN.
    pub has_nan_marker: bool,
    /// In a text column, a bare `NA` and an empty field are null.
    pub has_bare_nulls: bool,
    /// The longest first.
    flags: Vec<String>,
    /// Texts, and the numbers that they stand for.
    pub(super) replacements: BTreeMap<String, String>,
    pub(super) format: Option<Format>,
    pub(super) decimal: Decimal,
    order: Order,
    guessed_encoding: Cell<bool>,
    pub cut_nanoseconds: Cell<bool>,
}

impl Rules {
    /// The rules for the output column `name`, from the options alone.
    pub fn new(options: &Ingest, name: &str) -> Result<Self> {
        let unlisted = Column::default();
        let column = options.columns.get(name).unwrap_or(&unlisted);
        let both = |all: &[String], own: &[String]| {
            all.iter()
                .chain(own)
                .map(|text| text.trim().to_owned())
                .collect()
        };
        let mut flags: Vec<String> = both(&options.flags, &column.flags);
        flags.retain(|flag| !flag.is_empty());
        flags.sort_by_key(|flag| std::cmp::Reverse(flag.len()));
        let replacements = options.replace.iter().chain(&column.replace);
        let markers: Vec<String> = both(&options.nulls, &column.nulls);
        Ok(Self {
            charset: Charset::Utf8,
            trim: options.trim,
            has_nan_marker: markers.iter().any(|marker| is_nan(marker.as_bytes())),
            markers,
            has_bare_nulls: false,
            flags,
            replacements: replacements
                .map(|(text, value)| (text.clone(), value.to_string()))
                .collect(),
            format: column.format.as_deref().map(Format::new).transpose()?,
            decimal: match options.decimal {
                Some(DecimalMark::Point) => Decimal::Point,
                Some(DecimalMark::Comma) => Decimal::Comma,
                None => Decimal::ProbablyPoint,
            },
            order: Order::Unknown,
            guessed_encoding: Cell::new(false),
            cut_nanoseconds: Cell::new(false),
        })
    }

    /// Adds what the first rows of a file show: the decimal mark, and the order of day and month.
    pub fn adapted_to(
        mut self,
        options: &Ingest,
        head: &Head,
        name: &str,
        position: usize,
    ) -> Self {
        self.charset = head.charset;
        let declared = options.columns.get(name).and_then(|column| column.declared);
        let may_be = |wanted: fn(&DataType) -> bool| {
            declared.is_none_or(|declared: Type| wanted(&declared.data_type()))
        };
        if may_be(DataType::is_temporal) && self.format.is_none() {
            let mut votes = Votes::default();
            let starts_like_a_day = |cell: &&[u8]| {
                cell.trim_ascii()
                    .iter()
                    .take(4)
                    .any(|byte| b"/.-".contains(byte))
            };
            for cell in head
                .sample(position)
                .filter(|cell| cell.len() >= 8)
                .filter(starts_like_a_day)
            {
                time::vote(head.charset.lossy(cell).trim(), &mut votes);
            }
            self.order = Order::of(votes);
        }
        if may_be(DataType::is_numeric) && options.decimal.is_none() {
            self.decimal = detect_decimal(head, position);
        }
        self
    }

    /// What the user should know about the values read so far.
    pub fn remarks(&self) -> impl Iterator<Item = &'static str> {
        let encoding =
            "text that is not UTF-8 is read as Windows-1252; if accents look wrong, set `encoding`";
        let times = "times are kept to the microsecond, and finer digits are dropped";
        [
            (self.guessed_encoding.get(), encoding),
            (self.cut_nanoseconds.get(), times),
        ]
        .into_iter()
        .filter_map(|(applies, remark)| applies.then_some(remark))
    }

    /// Whether a plain number or an ISO date means what it says, unless it is a marker.
    pub fn leaves_plain_values_alone(&self) -> bool {
        let is_numeric = |text: &String| text.ends_with(|c: char| c.is_ascii_digit() || c == '.');
        self.format.is_none() && !self.replacements.keys().chain(&self.flags).any(is_numeric)
    }

    /// Gives a cell's text, without its quotes, to `read`.
    pub(super) fn with_text<T>(
        &self,
        cell: &[u8],
        read: impl FnOnce(&str) -> Result<T, Bad>,
    ) -> Result<T, Bad> {
        let content = unquote(cell, self.trim);
        let text = self.charset.decode(&content).ok_or(Bad::Encoding)?;
        if self.charset == Charset::Detect && matches!(text, Cow::Owned(_)) {
            self.guessed_encoding.set(true);
        }
        read(&text)
    }

    pub fn is_marker(&self, text: &[u8]) -> bool {
        self.markers.iter().any(|marker| marker.as_bytes() == text)
    }

    /// Whether trimmed text is null in a column that is not of text.
    pub(super) fn is_null(&self, text: &[u8]) -> bool {
        let is_usual = || {
            [&b"NA"[..], b"N/A", b"NULL"]
                .iter()
                .any(|usual| text.eq_ignore_ascii_case(usual))
        };
        text.is_empty()
            || self.is_marker(text)
            || self.has_nan_marker && is_nan(text)
            || is_usual() && self.replacements.keys().all(|key| key.as_bytes() != text)
    }

    /// A number as Rust spells it, after flags and replacements.
    fn number<'a>(&'a self, mut text: &'a str, is_whole: bool) -> Result<Cow<'a, str>, Bad> {
        loop {
            if let Some(value) = self.replacements.get(text) {
                return Ok(value.into());
            }
            match self
                .flags
                .iter()
                .find_map(|flag| text.strip_suffix(flag.as_str()))
            {
                Some(rest) => text = rest.trim_end(),
                None => return number::plain(text, self.decimal, is_whole),
            }
        }
    }

    pub(super) fn integer(&self, text: &str) -> Result<i64, Bad> {
        number::integer(&self.number(text, true)?)
    }

    pub(super) fn float<F: FromStr + Into<f64> + Copy>(&self, text: &str) -> Result<F, Bad> {
        if number::is_special(text) && !self.replacements.contains_key(text) {
            return text.parse().map_err(|_| Bad::Number);
        }
        let value: F = self.number(text, false)?.parse().map_err(|_| Bad::Number)?;
        if value.into().is_finite() {
            Ok(value)
        } else {
            Err(Bad::Range)
        }
    }

    pub(super) fn boolean(&self, text: &str) -> Result<bool, Bad> {
        let is_among = |words: [&str; 5]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
        match () {
            () if is_among(["true", "t", "yes", "y", "on"]) => Ok(true),
            () if is_among(["false", "f", "no", "n", "off"]) => Ok(false),
            () => self
                .integer(text)
                .ok()
                .filter(|value| matches!(value, 0 | 1))
                .map(|value| value == 1)
                .ok_or(Bad::Bool),
        }
    }

    fn moment(&self, text: &str) -> Result<Moment, Bad> {
        match &self.format {
            Some(format) => format.parse(text).ok_or(Bad::Format),
            None => time::parse(text, self.order),
        }
    }

    pub(super) fn date(&self, text: &str) -> Result<i32, Bad> {
        let moment = self.moment(text)?;
        if moment.nanos.unwrap_or(0) == 0 {
            Ok(moment.days)
        } else {
            Err(Bad::TimeOfDay)
        }
    }

    pub(super) fn timestamp(&self, text: &str, is_instant: bool) -> Result<i64, Bad> {
        let Moment {
            days,
            nanos,
            offset_seconds,
        } = self.moment(text)?;
        if offset_seconds.is_some() != is_instant {
            return Err(if is_instant {
                Bad::LacksZone
            } else {
                Bad::HasZone
            });
        }
        let nanos = nanos.unwrap_or(0);
        if nanos % 1000 != 0 {
            self.cut_nanoseconds.set(true);
        }
        Ok(i64::from(days) * DAY_MICROS + nanos / 1000
            - i64::from(offset_seconds.unwrap_or(0)) * 1_000_000)
    }

    /// [`classify`](Self::classify) for a cell that 16 more bytes follow, which is quicker.
    pub fn classify_at(&self, bytes: &[u8], cell: Range<usize>) -> Class {
        let is_ordinary = self.leaves_plain_values_alone();
        match quick::short(bytes, cell.clone(), self.decimal.safe_mark()) {
            Quick::Blank => Class::Null,
            Quick::Value(_)
                if !self.markers.is_empty()
                    && self.is_marker(unquote(&bytes[cell.clone()], true).trim_ascii()) =>
            {
                Class::Null
            }
            Quick::Value(short) if is_ordinary && short.has_leading_zero() && !short.has_mark() => {
                Class::Code
            }
            Quick::Value(short) if is_ordinary && short.has_mark() => Class::Float,
            Quick::Value(_) if is_ordinary => Class::Int,
            _ => self.classify(&bytes[cell]),
        }
    }

    pub fn classify(&self, cell: &[u8]) -> Class {
        self.with_text(cell, |text| self.class_of(text.trim()))
            .unwrap_or_else(|bad| match bad {
                Bad::UnclearMark | Bad::OtherMark | Bad::DayOrMonth => Class::Doubtful,
                _ => Class::Text,
            })
    }

    /// Why a value is [`Class::Doubtful`].
    pub fn doubt(&self, cell: &[u8]) -> Option<Bad> {
        self.with_text(cell, |text| self.class_of(text.trim()))
            .err()
            .filter(|_| self.classify(cell) == Class::Doubtful)
    }

    fn class_of(&self, text: &str) -> Result<Class, Bad> {
        if self.is_null(text.as_bytes()) {
            return Ok(Class::Null);
        }
        if self.format.is_none() {
            if text.eq_ignore_ascii_case("true") || text.eq_ignore_ascii_case("false") {
                return Ok(Class::Bool);
            }
            match self.number(text, false) {
                Ok(plain) => return Ok(class_of_number(&plain, text)),
                Err(Bad::Number) if number::is_special(text) => return Ok(Class::Float),
                Err(Bad::Number) => {}
                Err(doubt) => return Err(doubt),
            }
        }
        Ok(match self.moment(text)? {
            Moment {
                offset_seconds: Some(_),
                ..
            } => Class::Instant,
            Moment { nanos: Some(_), .. } => Class::Timestamp,
            Moment { .. } => Class::Date,
        })
    }
}

fn is_nan(text: &[u8]) -> bool {
    matches!(text, [b'-' | b'+', name @ ..] | name if name.eq_ignore_ascii_case(b"nan"))
}

fn class_of_number(plain: &str, written: &str) -> Class {
    let digits = plain.trim_start_matches(['-', '+']);
    let is_whole = digits.bytes().all(|byte| byte.is_ascii_digit());
    let has_leading_zero = matches!(digits.as_bytes(), [b'0', b'0'..=b'9', ..]);
    // Digits in groups with plain spaces are as likely a telephone number.
    let is_spaced = written
        .trim_end_matches(|c: char| !c.is_ascii_digit())
        .contains(' ');
    match plain.parse::<i64>() {
        _ if has_leading_zero && !digits.contains('.') || is_whole && is_spaced => Class::Code,
        Ok(value) if value.unsigned_abs() > 1 << f64::MANTISSA_DIGITS => Class::LongInt,
        Ok(_) => Class::Int,
        Err(_) if is_whole || !plain.parse().is_ok_and(f64::is_finite) => Class::Code,
        Err(_) => Class::Float,
    }
}

/// A column's own numbers decide its decimal mark. If they do not show it, the file's other columns may.
fn detect_decimal(head: &Head, position: usize) -> Decimal {
    let own = decimal_votes(head, position).0;
    if own.first + own.second > 0 {
        return if own.first >= own.second {
            Decimal::Point
        } else {
            Decimal::Comma
        };
    }
    let all = head.decimal_votes.get_or_init(|| {
        let columns = (0..head.header.names.len()).map(|position| decimal_votes(head, position));
        columns
            .filter(|column| column.1)
            .fold(Votes::default(), |all, (votes, _)| Votes {
                first: all.first + votes.first,
                second: all.second + votes.second,
            })
    });
    match (all.first, all.second) {
        (1.., 0) => Decimal::Point,
        (0, 1..) if head.delimiter != b',' => Decimal::Comma,
        (_, 0) if head.delimiter != b';' => Decimal::ProbablyPoint,
        _ if head.delimiter == b',' => Decimal::ProbablyPoint,
        _ => Decimal::Unknown,
    }
}

/// The votes of a column's first values that have a point or a comma, and whether most of those are numbers.
fn decimal_votes(head: &Head, position: usize) -> (Votes, bool) {
    const ENOUGH: usize = 50;
    let (mut votes, mut balance) = (Votes::default(), 0);
    for cell in head
        .sample(position)
        .filter(|cell| cell.iter().any(|byte| b".,".contains(byte)))
        .take(ENOUGH)
    {
        balance += if number::vote(head.charset.lossy(cell).trim(), &mut votes) {
            1
        } else {
            -1
        };
    }
    (votes, balance > 0)
}
