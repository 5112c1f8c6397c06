//! Workbooks and JSON, rendered as delimited text with a line for each row.
//!
//! The reader of text then finds their header and types, and treats their bad values, as it does
//! for any file. Text is always in quotes. Numbers, dates and booleans never are, and a missing
//! value is an empty field.

pub mod json;
mod sheet;
mod sheet_values;
pub mod workbook;

use std::cell::RefCell;
use std::rc::Rc;

use taxiway_sdk::indexmap::IndexMap;

use crate::values::charset::{LINE_FEED, RETURN};

pub const DELIMITER: u8 = b',';

/// Warnings from a renderer, which is out of reach once it is a stream. They are kept by topic, so
/// that a count can be brought up to date.
#[derive(Clone, Default)]
pub struct Remarks(Rc<RefCell<IndexMap<&'static str, String>>>);

impl Remarks {
    fn set(&self, topic: &'static str, remark: String) {
        self.0.borrow_mut().insert(topic, remark);
    }

    fn withdraw(&self, topic: &'static str) {
        self.0.borrow_mut().shift_remove(topic);
    }

    pub fn all(&self) -> Vec<String> {
        self.0.borrow().values().cloned().collect()
    }
}

fn push_text(text: &str, out: &mut Vec<u8>) {
    out.push(b'"');
    for byte in text.bytes() {
        match byte {
            b'"' => out.extend_from_slice(b"\"\""),
            b'\n' => out.push(LINE_FEED),
            b'\r' => out.push(RETURN),
            _ => out.push(byte),
        }
    }
    out.push(b'"');
}
