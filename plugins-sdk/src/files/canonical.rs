//! The one way to lay out a flat column: no offset, no unused bytes, and zeros beneath nulls.

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, StringArray};
use arrow_buffer::{BooleanBuffer, Buffer, MutableBuffer, NullBuffer};
use arrow_schema::{DataType, Schema};

/// Whether every column is a boolean, a text or of a fixed width.
pub(super) fn is_flat(schema: &Schema) -> bool {
    let flat = |kind: &DataType| {
        matches!(kind, DataType::Boolean | DataType::Utf8) || kind.primitive_width().is_some()
    };
    schema.fields().iter().all(|field| flat(field.data_type()))
}

/// The validity buffer, which is empty if there are no nulls, and then the column's own buffers.
pub(super) fn buffers(array: &ArrayRef) -> Vec<Buffer> {
    let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0);
    let validity = nulls.map_or_else(Buffer::default, |nulls| bits(nulls.inner()));
    match (array.data_type(), array.data_type().primitive_width()) {
        (_, Some(width)) => vec![validity, fixed(array, width, nulls)],
        (DataType::Boolean, _) => {
            let values = array.as_boolean().values();
            vec![
                validity,
                nulls.map_or_else(|| bits(values), |nulls| bits(&(values & nulls.inner()))),
            ]
        }
        _ => {
            let (offsets, text) = texts(array.as_string(), nulls);
            vec![validity, offsets, text]
        }
    }
}

fn bits(bits: &BooleanBuffer) -> Buffer {
    let words: Vec<u64> = bits.bit_chunks().iter_padded().collect();
    Buffer::from_vec(words).slice_with_length(0, bits.len().div_ceil(8))
}

fn fixed(array: &ArrayRef, width: usize, nulls: Option<&NullBuffer>) -> Buffer {
    let data = array.to_data();
    let values = data.buffers()[0].slice_with_length(data.offset() * width, data.len() * width);
    let Some(nulls) = nulls else { return values };
    if nulls.null_count() == array.len() {
        return MutableBuffer::from_len_zeroed(values.len()).into();
    }
    let missing = !nulls.inner();
    match width {
        1 => cleared::<1>(values, &missing),
        2 => cleared::<2>(values, &missing),
        4 => cleared::<4>(values, &missing),
        8 => cleared::<8>(values, &missing),
        16 => cleared::<16>(values, &missing),
        _ => cleared::<32>(values, &missing),
    }
}

fn cleared<const WIDTH: usize>(values: Buffer, missing: &BooleanBuffer) -> Buffer {
    let slots = values.as_chunks::<WIDTH>().0;
    if missing.set_indices().all(|row| slots[row] == [0; WIDTH]) {
        return values;
    }
    let mut copy = slots.to_vec();
    missing.set_indices().for_each(|row| copy[row] = [0; WIDTH]);
    Buffer::from_vec(copy.into_flattened())
}

fn texts(array: &StringArray, nulls: Option<&NullBuffer>) -> (Buffer, Buffer) {
    if nulls.is_some_and(|nulls| {
        (!nulls.inner())
            .set_indices()
            .any(|row| array.value_length(row) > 0)
    }) {
        return texts(&array.iter().collect(), None);
    }
    let offsets = array.offsets();
    let (start, end) = (offsets[0], offsets[array.len()]);
    let text = array
        .values()
        .slice_with_length(start as usize, (end - start) as usize);
    match start {
        0 => (offsets.inner().inner().clone(), text),
        _ => (offsets.iter().map(|offset| offset - start).collect(), text),
    }
}

/// The bytes that a column's values take. Whether it has a validity buffer makes no difference.
pub(super) fn size(array: &ArrayRef) -> usize {
    let data = array.to_data();
    let validity = data.nulls().map_or(0, |nulls| nulls.len().div_ceil(8));
    data.get_slice_memory_size().map_or_else(
        |_| array.get_buffer_memory_size(),
        |size| size.saturating_sub(validity),
    )
}
