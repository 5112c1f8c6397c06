//! The one way to lay out a flat column: no offset, no unused bytes, and zeros beneath nulls.
//!
//! Arrow leaves all three open, so equal rows can lie in different bytes.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, BooleanArray, StringArray};
use arrow_buffer::{BooleanBuffer, Buffer, MutableBuffer, NullBuffer};
use arrow_schema::{DataType, Schema};

/// Whether every column is a boolean, a text or of a fixed width.
pub(super) fn is_flat(schema: &Schema) -> bool {
    let mut fields = schema.fields().iter();
    fields.all(|field| is_flat_type(field.data_type()))
}

pub(super) fn is_flat_type(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Boolean | DataType::Utf8) || data_type.primitive_width().is_some()
}

/// The validity buffer, which is empty if there are no nulls, and then the column's own buffers.
pub(super) fn buffers(array: &ArrayRef) -> Vec<Buffer> {
    let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0);
    let validity = match nulls {
        Some(nulls) => bitmap(nulls.inner()),
        None => Buffer::default(),
    };

    if let Some(width) = array.data_type().primitive_width() {
        vec![validity, fixed_width_values(array, width, nulls)]
    } else if let Some(booleans) = array.as_boolean_opt() {
        vec![validity, boolean_values(booleans, nulls)]
    } else {
        let (offsets, text) = offsets_and_text(array.as_string(), nulls);
        vec![validity, offsets, text]
    }
}

/// The bits from the start of a byte, with zeros after the last.
fn bitmap(bits: &BooleanBuffer) -> Buffer {
    let words: Vec<u64> = bits.bit_chunks().iter_padded().collect();
    Buffer::from_vec(words).slice_with_length(0, bits.len().div_ceil(8))
}

fn boolean_values(array: &BooleanArray, nulls: Option<&NullBuffer>) -> Buffer {
    match nulls {
        Some(nulls) => bitmap(&(array.values() & nulls.inner())),
        None => bitmap(array.values()),
    }
}

fn fixed_width_values(array: &ArrayRef, width: usize, nulls: Option<&NullBuffer>) -> Buffer {
    let data = array.to_data();
    let values = data.buffers()[0].slice_with_length(data.offset() * width, data.len() * width);
    let Some(nulls) = nulls else {
        return values;
    };
    if nulls.null_count() == array.len() {
        return MutableBuffer::from_len_zeroed(values.len()).into();
    }

    // With the width as a constant, a value is compared and cleared without a call.
    let is_null = !nulls.inner();
    match width {
        1 => with_zeros::<1>(values, &is_null),
        2 => with_zeros::<2>(values, &is_null),
        4 => with_zeros::<4>(values, &is_null),
        8 => with_zeros::<8>(values, &is_null),
        16 => with_zeros::<16>(values, &is_null),
        _ => with_zeros::<32>(values, &is_null),
    }
}

/// The values with zeros beneath the nulls. They are copied only if they lack them.
fn with_zeros<const WIDTH: usize>(values: Buffer, is_null: &BooleanBuffer) -> Buffer {
    let (slots, _) = values.as_chunks::<WIDTH>();
    if is_null.set_indices().all(|row| slots[row] == [0; WIDTH]) {
        return values;
    }

    let mut copy = slots.to_vec();
    for row in is_null.set_indices() {
        copy[row] = [0; WIDTH];
    }
    Buffer::from_vec(copy.into_flattened())
}

fn offsets_and_text(array: &StringArray, nulls: Option<&NullBuffer>) -> (Buffer, Buffer) {
    if nulls.is_some_and(|nulls| has_text_beneath_nulls(array, nulls)) {
        let rebuilt: StringArray = array.iter().collect();
        return offsets_and_text(&rebuilt, None);
    }

    let offsets = array.offsets();
    let start = offsets[0];
    let length = offsets[array.len()] - start;
    let text = array
        .values()
        .slice_with_length(start as usize, length as usize);
    let offsets_from_zero = match start {
        0 => offsets.inner().inner().clone(),
        _ => offsets.iter().map(|offset| offset - start).collect(),
    };
    (offsets_from_zero, text)
}

fn has_text_beneath_nulls(array: &StringArray, nulls: &NullBuffer) -> bool {
    let is_null = !nulls.inner();
    is_null.set_indices().any(|row| array.value_length(row) > 0)
}

/// The bytes that a column's values take. Whether it has a validity buffer makes no difference.
pub(super) fn size(array: &ArrayRef) -> usize {
    let data = array.to_data();
    let validity = data.nulls().map_or(0, |nulls| nulls.len().div_ceil(8));
    match data.get_slice_memory_size() {
        Ok(size) => size.saturating_sub(validity),
        Err(_) => array.get_buffer_memory_size(),
    }
}
