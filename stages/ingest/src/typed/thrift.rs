//! Hiding a private field in a Parquet footer from the reader.
//!
//! Dremio keeps a list under the number that the format later gave to the length of a Bloom filter.
//! Other readers skip a field of the wrong type. The `parquet` crate reads it as a number, and
//! loses its place. So this walks the footer, which is in Thrift's compact protocol, and gives such
//! a field a number that means nothing.

/// The fields that lead from the footer to each column's metadata, and the private field in that.
const PATH: [i64; 4] = [4, 1, 3, 15];
const MAX_DEPTH: usize = 16;

// The types of the compact protocol.
const TRUE: u8 = 1;
const FALSE: u8 = 2;
const BYTE: u8 = 3;
const I16: u8 = 4;
const I64: u8 = 6;
const DOUBLE: u8 = 7;
const BINARY: u8 = 8;
const LIST: u8 = 9;
const STRUCT: u8 = 12;

/// `None` if the footer is not Thrift.
pub fn hide_private_field(footer: &mut [u8]) -> Option<()> {
    let mut walk = Walk {
        bytes: footer,
        at: 0,
        path: Vec::new(),
    };
    walk.pass_struct()
}

struct Walk<'a> {
    bytes: &'a mut [u8],
    at: usize,
    /// The numbers of the fields that the walk is within.
    path: Vec<i64>,
}

impl Walk<'_> {
    fn pass_struct(&mut self) -> Option<()> {
        let mut number: i64 = 0;
        loop {
            // Its high half is the step from the last field's number, and its low half the type.
            let header = self.byte()?;
            let (step, kind) = (header >> 4, header & 0xF);
            number = match (header, step) {
                (0, _) => return Some(()),
                (_, 0) => (self.varint()? >> 1) as i64,
                _ => number.checked_add(step.into())?,
            };

            self.path.push(number);
            if self.path == PATH && kind == LIST && step > 0 {
                self.bytes[self.at - 1] = 0xF0 | kind;
            }
            // A boolean field has its value in its type.
            if !matches!(kind, TRUE | FALSE) {
                self.pass_value(kind)?;
            }
            self.path.pop();
        }
    }

    fn pass_value(&mut self, kind: u8) -> Option<()> {
        match kind {
            TRUE | FALSE | BYTE => self.skip(1),
            I16..=I64 => self.varint().map(drop),
            DOUBLE => self.skip(8),
            BINARY => {
                let length = self.varint()?;
                self.skip(length)
            }
            LIST => self.pass_list(),
            STRUCT if self.path.len() < MAX_DEPTH => self.pass_struct(),
            _ => None,
        }
    }

    fn pass_list(&mut self) -> Option<()> {
        let header = self.byte()?;
        let count = match header >> 4 {
            15 => self.varint()?,
            short => short.into(),
        };
        // No footer has lists of lists, and they could nest without end.
        let kind = Some(header & 0xF).filter(|&kind| kind != LIST)?;
        (0..count).try_for_each(|_| self.pass_value(kind))
    }

    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    fn byte(&mut self) -> Option<u8> {
        self.skip(1)?;
        Some(self.bytes[self.at - 1])
    }

    fn skip(&mut self, length: u64) -> Option<()> {
        let end = self.at.checked_add(usize::try_from(length).ok()?)?;
        self.at = Some(end).filter(|&end| end <= self.bytes.len())?;
        Some(())
    }
}
