//! Storing a column of few distinct values as Arrow's dictionary type: two bytes a row, and each
//! value once.
//!
//! Readings, prices, codes and categories are such columns. LZ4 takes three bytes for each of their
//! numbers and five or more for each text, and twice as long to decode. Only files hold this form:
//! a reader gives the plain column back.

mod texts;
mod words;

use arrow_array::{Array, UInt32Array};
use arrow_buffer::{Buffer, ScalarBuffer};
use arrow_schema::{DataType, Field};

use texts::{TextCoder, Texts};
use words::{WordCoder, look_up, words_of};

/// Marks a field that is stored so, where a table may have a dictionary type of its own.
const MARK: &str = "taxiway.coded";

/// The field as a file has it, if its column is coded.
pub(super) fn coded_field(plain: &Field) -> Field {
    let values = Box::new(plain.data_type().clone());
    let data_type = DataType::Dictionary(Box::new(DataType::UInt16), values);
    let field = plain.clone().with_data_type(data_type);
    field.with_metadata([(MARK.to_owned(), "true".to_owned())].into())
}

/// The reverse of [`coded_field`]. `None` if the field is not coded.
pub(super) fn plain_field(stored: &Field) -> Option<Field> {
    let DataType::Dictionary(_, values) = stored.data_type() else {
        return None;
    };
    let is_coded = stored.metadata().contains_key(MARK) && can_code(values);
    is_coded.then(|| Field::new(stored.name(), (**values).clone(), true))
}

/// Narrower numbers would not shrink.
fn can_code(data_type: &DataType) -> bool {
    *data_type == DataType::Utf8 || matches!(data_type.primitive_width(), Some(4 | 8))
}

/// Gives each value of one column a code, in order of first appearance.
pub(super) enum Coder {
    Narrow(WordCoder),
    Wide(WordCoder),
    Texts(TextCoder),
}

impl Coder {
    /// `None` for a type that [cannot be coded](can_code).
    pub(super) fn new(data_type: &DataType) -> Option<Self> {
        can_code(data_type).then(|| match data_type.primitive_width() {
            Some(4) => Self::Narrow(WordCoder::new()),
            Some(_) => Self::Wide(WordCoder::new()),
            None => Self::Texts(TextCoder::new()),
        })
    }

    pub(super) fn entries(&self) -> usize {
        match self {
            Self::Narrow(coder) | Self::Wide(coder) => coder.words.len(),
            Self::Texts(coder) => coder.texts.count(),
        }
    }

    /// The code of each value in a column's [canonical](super::canonical::buffers) buffers, unless
    /// they have become too many. The earlier codes then still hold, but there can be no more.
    pub(super) fn encode(&mut self, buffers: &[Buffer]) -> Option<ScalarBuffer<u16>> {
        let values = &buffers[buffers.len() - 1];
        let codes = match self {
            Self::Narrow(coder) => {
                let (values, _) = values.as_chunks();
                coder.encode(values, |bytes| u32::from_ne_bytes(bytes).into())
            }
            Self::Wide(coder) => coder.encode(values.as_chunks().0, u64::from_ne_bytes),
            Self::Texts(coder) => coder.encode(buffers[1].typed_data(), values),
        };
        codes.map(ScalarBuffer::from)
    }

    /// The value of each code, as the buffers of a column that follow its validity.
    pub(super) fn into_values(self) -> Vec<Buffer> {
        match self {
            Self::Narrow(coder) => vec![coder.words.iter().map(|&word| word as u32).collect()],
            Self::Wide(coder) => vec![Buffer::from_vec(coder.words)],
            Self::Texts(coder) => coder.texts.into_buffers(),
        }
    }
}

/// One row for each distinct value of a column that has these codes, nulls apart.
pub(super) fn distinct_rows(column: &dyn Array, codes: &[u16]) -> UInt32Array {
    const NO_ROW: u32 = u32::MAX;

    let greatest = codes.iter().copied().fold(0, u16::max);
    let mut row_of_code = vec![NO_ROW; usize::from(greatest) + 1];
    let note = |row: usize| row_of_code[usize::from(codes[row])] = row as u32;
    match column.nulls() {
        Some(nulls) => nulls.valid_indices().for_each(note),
        None => (0..codes.len()).for_each(note),
    }
    row_of_code.retain(|&row| row != NO_ROW);
    row_of_code.into()
}

/// The values that a column's codes stand for.
pub(super) enum Decoder {
    Narrow(Vec<u32>),
    Wide(Vec<u64>),
    Texts(Texts),
}

impl Decoder {
    /// `values` is what [`Coder::into_values`] gave for a column of this type. `None` if it is not.
    pub(super) fn new(data_type: &DataType, values: &[Buffer]) -> Option<Self> {
        match (data_type.primitive_width(), values) {
            (Some(4), [values]) => Some(Self::Narrow(words_of(values, u32::from_ne_bytes))),
            (Some(8), [values]) => Some(Self::Wide(words_of(values, u64::from_ne_bytes))),
            (None, [offsets, bytes]) => Texts::of_buffers(offsets, bytes).map(Self::Texts),
            _ => None,
        }
    }

    /// The plain column's buffers, but for its validity. `None` if a code stands for no value.
    pub(super) fn decode(&self, codes: &[u8]) -> Option<Vec<Buffer>> {
        let (codes, _) = codes.as_chunks();
        let codes = codes.iter().map(|&bytes| u16::from_ne_bytes(bytes));
        Some(match self {
            Self::Narrow(values) => vec![Buffer::from_vec(look_up(codes, values)?)],
            Self::Wide(values) => vec![Buffer::from_vec(look_up(codes, values)?)],
            Self::Texts(texts) => {
                let (offsets, bytes) = texts.look_up(codes)?;
                vec![Buffer::from_vec(offsets), Buffer::from_vec(bytes)]
            }
        })
    }

    /// The length of its longest text, which is 0 if it holds numbers.
    pub(super) fn longest_text(&self) -> usize {
        match self {
            Self::Narrow(_) | Self::Wide(_) => 0,
            Self::Texts(texts) => texts.longest,
        }
    }
}
