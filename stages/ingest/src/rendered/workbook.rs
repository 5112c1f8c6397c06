//! Opening a workbook, and choosing its sheet.

use std::{io, iter};

use calamine::{
    Data, DataRef, Dimensions, Ods, OdsError, Reader, SheetType, SheetVisible, Sheets, Xls,
    XlsError, Xlsb, Xlsx, XlsxError,
};
use taxiway_sdk::prelude::*;
use taxiway_sdk::{FileReader, counted, did_you_mean};

use super::Remarks;
use super::sheet::{SheetCell, SheetCells, cell_name, render};
use crate::options::{Ingest, Sheet};
use crate::source::origin::Origin;
use crate::source::signature::WorkbookFormat;
use crate::source::stream::{ByteStream, buffered};

/// The most that a workbook may need to have in memory at once, unpacked. The rows of an xlsx file
/// are streamed, and do not count.
const MAX_RESIDENT_BYTES: u64 = 512 << 20;

pub struct Workbook {
    sheets: Sheets<io::BufReader<FileReader>>,
    /// The name of the sheet that is to be read.
    chosen: String,
    origin: Origin,
    pub remarks: Remarks,
}

impl Workbook {
    /// `resident_bytes` is the size of the parts that calamine reads whole.
    pub fn open(
        options: &Ingest,
        origin: &Origin,
        reader: FileReader,
        format: WorkbookFormat,
        resident_bytes: u64,
    ) -> Result<Self> {
        if resident_bytes > MAX_RESIDENT_BYTES {
            let (found, limit) = (resident_bytes >> 20, MAX_RESIDENT_BYTES >> 20);
            let fact = format!("needs {found} MiB in memory at once, and the limit is {limit} MiB");
            return Err(origin.error(fact, "save the sheet as CSV, and read that file"));
        }

        let mut workbook = Self {
            sheets: open_sheets(reader, format).map_err(|error| explain(error, origin))?,
            chosen: String::new(),
            origin: origin.clone(),
            remarks: Remarks::default(),
        };
        workbook.chosen = match &options.sheet {
            Some(sheet) => workbook.find_sheet(sheet)?,
            None => workbook.first_sheet()?,
        };
        Ok(workbook)
    }

    /// The chosen sheet as text.
    pub fn render(&mut self, options: &Ingest) -> Result<ByteStream<'_>> {
        let cells = cells_of(&mut self.sheets, &self.chosen);
        let cells = cells.map_err(|error| explain(error, &self.origin))?;
        Ok(render(options, cells, self.remarks.clone()))
    }

    /// Remarks on cells that are merged down a column. In an xlsx file this passes over all rows.
    pub fn look_for_merged_cells(&mut self) {
        // Damage shows when the cells are read.
        let merged = match &mut self.sheets {
            Sheets::Xlsx(book) => book.merge_cells_by_sheet_name(&self.chosen).ok(),
            Sheets::Xlsb(book) => book.merge_cells_by_sheet_name(&self.chosen).ok(),
            Sheets::Xls(book) => book.merge_cells_by_sheet_name(&self.chosen).ok(),
            Sheets::Ods(_) => None,
        };
        let spans_rows = |area: &&Dimensions| area.end.0 > area.start.0;
        if let Some(Dimensions { start, end }) = merged.iter().flatten().find(spans_rows) {
            let area = format!(
                "{}:{}",
                cell_name(start.0, start.1),
                cell_name(end.0, end.1)
            );
            let remark = format!(
                "merged cells such as {area} have their value in their first row, \
                 and are null in the others"
            );
            self.remarks.set("merged", remark);
        }
    }

    fn find_sheet(&self, sheet: &Sheet) -> Result<String> {
        let names = self.sheets.sheet_names();
        let wanted = match sheet {
            Sheet::Name(name) => name.clone(),
            Sheet::Number(number) => number.to_string(),
        };

        // Sheets are often called by a year, and seldom by another sheet's position.
        let loose = |name: &str| name.trim().to_lowercase();
        let by_position = match sheet {
            Sheet::Number(number) => names.get((*number as usize).wrapping_sub(1)),
            Sheet::Name(_) => None,
        };
        let by_name = || names.iter().find(|name| **name == wanted);
        let by_loose_name = || names.iter().find(|name| loose(name) == loose(&wanted));
        if let (Some(at_position), Some(named)) = (by_position, by_name())
            && at_position != named
        {
            let remark = format!(
                "`sheet: {wanted}` is a position, and gives the sheet `{at_position}`; \
                 for the sheet of that name, write \"{wanted}\" in quotes"
            );
            self.remarks.set("sheets", remark);
        }
        match by_position.or_else(by_name).or_else(by_loose_name) {
            Some(name) => Ok(name.clone()),
            None => {
                let message = format!("{} has no sheet `{wanted}`", self.origin.path);
                let hint = did_you_mean(&wanted, "sheets", &names);
                Err(Error::new(message).hint(hint).at("sheet"))
            }
        }
    }

    /// The first visible sheet that has more than a few notes, or else the first that has anything.
    fn first_sheet(&mut self) -> Result<String> {
        let mut sheets = Vec::new();
        for sheet in self.sheets.sheets_metadata().to_vec() {
            if sheet.typ != SheetType::WorkSheet {
                continue;
            }
            let content = match sheet.visible {
                // One that cannot be read is not passed over in silence.
                SheetVisible::Visible => {
                    cells_of(&mut self.sheets, &sheet.name).map_or(Content::Table, content)
                }
                SheetVisible::Hidden | SheetVisible::VeryHidden => Content::Nothing,
            };
            sheets.push((content, sheet.name));
        }

        sheets.sort_by_key(|(content, _)| *content);
        let Some(((_, first), others)) = sheets.split_first() else {
            return Err(self
                .origin
                .error("has no sheet of cells", "check that it is the right file"));
        };
        let filled = others.partition_point(|(content, _)| *content != Content::Nothing);
        if let [(_, second), later @ ..] = &others[..filled] {
            let others = match later.len() as u64 {
                0 => format!("`{second}`"),
                count => format!("`{second}` and {}", counted(count, "other")),
            };
            let remark =
                format!("the sheet `{first}` is read, and not {others}; `sheet` chooses one");
            self.remarks.set("sheets", remark);
        }
        Ok(first.clone())
    }
}

/// What a sheet holds, from the likeliest to be wanted to the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Content {
    Table,
    /// A few texts, each on a row of its own, as on a cover.
    Notes,
    Nothing,
}

fn content(cells: SheetCells) -> Content {
    const MOST_NOTES: usize = 20;

    let mut last_row = None;
    for (count, cell) in cells.enumerate() {
        match cell {
            Ok(SheetCell {
                row,
                value: Data::String(_),
                ..
            }) if count < MOST_NOTES && last_row != Some(row) => {
                last_row = Some(row);
            }
            _ => return Content::Table,
        }
    }
    last_row.map_or(Content::Nothing, |_| Content::Notes)
}

fn open_sheets(
    reader: FileReader,
    format: WorkbookFormat,
) -> Result<Sheets<io::BufReader<FileReader>>, calamine::Error> {
    let input = || buffered(reader.clone());
    Ok(match format {
        WorkbookFormat::Xlsx => Sheets::Xlsx(Xlsx::new(input())?),
        WorkbookFormat::Xlsb => Sheets::Xlsb(Xlsb::new(input())?),
        WorkbookFormat::Ods => Sheets::Ods(Ods::new(input())?),
        // An xlsx file with a password is wrapped in the container of an xls file.
        WorkbookFormat::Xls => match Xlsx::new(input()) {
            Err(error @ XlsxError::Password) => return Err(error.into()),
            _ => Sheets::Xls(Xls::new(input())?),
        },
    })
}

fn cells_of<'a>(
    sheets: &'a mut Sheets<io::BufReader<FileReader>>,
    name: &str,
) -> Result<SheetCells<'a>, calamine::Error> {
    let Sheets::Xlsx(book) = sheets else {
        let range = sheets.worksheet_range(name)?;
        let (top, left) = range.start().unwrap_or_default();
        let (height, width) = range.get_size();
        let cells = (0..height * width).filter_map(move |index| {
            let (row, column) = (index / width, index % width);
            let value = range
                .get((row, column))
                .filter(|value| **value != Data::Empty)?;
            Some(Ok(SheetCell {
                row: top + row as u32,
                column: left + column as u32,
                value: value.clone(),
                is_formula: false,
            }))
        });
        return Ok(Box::new(cells));
    };

    let mut reader = book.worksheet_cells_reader(name)?;
    let mut next_cell = move || {
        while let Some(cell) = reader
            .next_cell_with_formula_metadata()
            .map_err(io::Error::other)?
        {
            if cell.value != DataRef::Empty || cell.formula.is_some() {
                let (row, column) = cell.pos;
                let (value, is_formula) = (cell.value.into(), cell.formula.is_some());
                return Ok(Some(SheetCell {
                    row,
                    column,
                    value,
                    is_formula,
                }));
            }
        }
        Ok(None)
    };
    Ok(Box::new(
        iter::from_fn(move || next_cell().transpose()).fuse(),
    ))
}

fn explain(error: calamine::Error, origin: &Origin) -> Error {
    match error {
        calamine::Error::Xlsx(XlsxError::Password)
        | calamine::Error::Xls(XlsError::Password)
        | calamine::Error::Ods(OdsError::Password) => origin.error(
            "is an encrypted workbook",
            "save a copy of it without the password",
        ),
        other => origin.error(
            format!("is damaged, or is a document other than a workbook: {other}"),
            "download or copy the file again, or save the sheet as xlsx or CSV",
        ),
    }
}
