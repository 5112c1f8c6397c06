//! The cells of a sheet as lines of text.

use std::collections::VecDeque;
use std::io;
use std::iter::Peekable;

use calamine::Data;
use taxiway_sdk::counted;

use super::sheet_values::push_cell;
use super::{DELIMITER, Remarks};
use crate::header::MAX_COLUMNS;
use crate::options::Ingest;
use crate::source::stream::{ByteStream, Generator, generated};

/// Every line is made as wide as the widest of this many first rows. A sheet's own account of its
/// width is often wrong.
const MEASURED_ROWS: usize = 200;
/// Sixteen times what Excel holds. Only a damaged file has a cell further down.
const MAX_ROWS: u32 = 1 << 24;

/// A cell with something in it. Rows and columns count from 0.
pub struct SheetCell {
    pub row: u32,
    pub column: u32,
    /// It is empty for a formula whose result was not saved.
    pub value: Data,
    /// Only an xlsx file tells.
    pub is_formula: bool,
}

/// Row after row.
pub type SheetCells<'a> = Box<dyn Iterator<Item = io::Result<SheetCell>> + 'a>;

pub fn render<'a>(options: &Ingest, cells: SheetCells<'a>, remarks: Remarks) -> ByteStream<'a> {
    generated(SheetRenderer {
        cells: cells.peekable(),
        waiting_rows: VecDeque::new(),
        width: None,
        next_row: 0,
        keeps_empty_rows: options.keep_empty_rows,
        remarks,
        errors: Tally::default(),
        formulas: Tally::default(),
        is_calculated: false,
    })
}

/// Such as `B7`.
pub fn cell_name(row: u32, column: u32) -> String {
    let mut letters = String::new();
    let mut rest = u64::from(column) + 1;
    while rest > 0 {
        letters.insert(0, char::from(b'A' + ((rest - 1) % 26) as u8));
        rest = (rest - 1) / 26;
    }
    format!("{letters}{}", u64::from(row) + 1)
}

struct SheetRenderer<'a> {
    cells: Peekable<SheetCells<'a>>,
    /// Rows that have been read and not written. None is empty.
    waiting_rows: VecDeque<Vec<SheetCell>>,
    width: Option<u32>,
    /// The row that the next line stands for.
    next_row: u32,
    keeps_empty_rows: bool,
    remarks: Remarks,
    errors: Tally,
    formulas: Tally,
    /// Some formula has a result other than 0.
    is_calculated: bool,
}

/// Cells that are read as null, though they are not empty.
#[derive(Default)]
struct Tally {
    count: u64,
    first: String,
}

impl Tally {
    /// Gives the words for all so far, such as "3 cells, the first at B7".
    fn add(&mut self, cell: &SheetCell) -> String {
        self.count += 1;
        if self.count == 1 {
            self.first = cell_name(cell.row, cell.column);
            return format!("cell {}", self.first);
        }
        format!(
            "{}, the first at {}",
            counted(self.count, "cell"),
            self.first
        )
    }
}

impl Generator for SheetRenderer<'_> {
    fn generate(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        let width = self.width()?;
        if self.waiting_rows.is_empty() && !self.read_row()? {
            return Ok(false);
        }

        let is_next = |cells: &mut Vec<SheetCell>| cells[0].row == self.next_row;
        let cells = self.waiting_rows.pop_front_if(is_next).unwrap_or_default();
        let mut column = 0;
        for cell in &cells {
            push_delimiters(cell.column - column, out);
            column = cell.column;
            push_cell(&cell.value, out);
        }
        if !cells.is_empty() || self.keeps_empty_rows {
            push_delimiters(width.saturating_sub(column + 1), out);
        }
        out.push(b'\n');
        self.next_row += 1;
        Ok(true)
    }
}

impl SheetRenderer<'_> {
    fn width(&mut self) -> io::Result<u32> {
        if let Some(width) = self.width {
            return Ok(width);
        }
        while self.waiting_rows.len() < MEASURED_ROWS && self.read_row()? {}
        let last_column = self
            .waiting_rows
            .iter()
            .flatten()
            .map(|cell| cell.column)
            .max();
        Ok(*self
            .width
            .insert(last_column.map_or(0, |column| column + 1)))
    }

    /// Adds a row to those that wait. Returns false after the last.
    fn read_row(&mut self) -> io::Result<bool> {
        let Some(first) = self.cells.next().transpose()? else {
            return Ok(false);
        };
        let row = first.row;
        let mut cells = vec![first];
        let is_in_row =
            |cell: &io::Result<SheetCell>| cell.as_ref().is_ok_and(|cell| cell.row == row);
        while cells.len() <= MAX_COLUMNS
            && let Some(cell) = self.cells.next_if(is_in_row)
        {
            cells.push(cell?);
        }

        cells.sort_by_key(|cell| cell.column);
        let earliest_row = self
            .waiting_rows
            .back()
            .map_or(self.next_row, |last| last[0].row + 1);
        let is_in_place = (earliest_row..MAX_ROWS).contains(&row)
            && cells.is_sorted_by(|one, next| one.column < next.column)
            && cells
                .iter()
                .all(|cell| (cell.column as usize) < MAX_COLUMNS);
        if !is_in_place {
            let message = format!("the cells of row {} are out of place", u64::from(row) + 1);
            return Err(io::Error::other(message));
        }

        for cell in &cells {
            self.remark_on(cell);
        }
        self.waiting_rows.push_back(cells);
        Ok(true)
    }

    fn remark_on(&mut self, cell: &SheetCell) {
        match &cell.value {
            Data::Error(error) => {
                let cells = self.errors.add(cell);
                let remark = format!("an error such as {error} is read as null in {cells}");
                self.remarks.set("errors", remark);
            }
            Data::Empty => {
                let cells = self.formulas.add(cell);
                let remark = format!(
                    "a formula has no saved result, and is read as null, in {cells}; \
                     open the workbook in a spreadsheet program and save it"
                );
                self.remarks.set("formulas", remark);
            }
            _ if !cell.is_formula || self.is_calculated => {}
            // A program that cannot calculate may also save 0 for every formula.
            Data::Float(0.0) => {
                let remark = "all its formulas have the saved result 0; if they were never \
                              calculated, open the workbook in a spreadsheet program and save it";
                self.remarks.set("zeros", remark.to_owned());
            }
            _ => {
                self.is_calculated = true;
                self.remarks.withdraw("zeros");
            }
        }
    }
}

fn push_delimiters(count: u32, out: &mut Vec<u8>) {
    out.resize(out.len() + count as usize, DELIMITER);
}
