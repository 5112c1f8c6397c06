//! Reading a Parquet file's footer, and mending what some writers get wrong in it.

use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type as PhysicalType;
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataOptions,
    ParquetMetaDataReader, ParquetStatisticsPolicy,
};
use taxiway_sdk::FileReader;
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::prelude::*;

use super::thrift::hide_private_field;

/// The file's first bytes, which no page can start in.
const MAGIC_BYTES: i64 = 4;
/// After the footer come its length and the format's mark.
const TAIL_BYTES: u64 = 8;
/// What follows the footer of a file in which only the columns are encrypted.
const SIGNATURE_BYTES: usize = 28;

pub fn read_footer(reader: &FileReader) -> Result<ArrowReaderMetadata, ParquetError> {
    let mut bytes =
        footer_bytes(reader).map_err(|error| ParquetError::General(error.to_string()))?;
    let written = decode(&bytes).or_else(|error| match hide_private_field(&mut bytes) {
        Some(()) => decode(&bytes),
        None => Err(error),
    })?;
    ArrowReaderMetadata::try_new(Arc::new(mended(written)?), ArrowReaderOptions::new())
}

/// Whether a file that cannot be read is encrypted.
pub fn is_encrypted(reader: &FileReader) -> bool {
    // Only a signed footer is whole without its last bytes.
    let is_signed =
        |bytes: Vec<u8>| decode(&bytes[..bytes.len().saturating_sub(SIGNATURE_BYTES)]).is_ok();
    tail(reader).is_ok_and(|tail| tail.ends_with(b"PARE"))
        || footer_bytes(reader).is_ok_and(is_signed)
}

fn tail(reader: &FileReader) -> Result<[u8; TAIL_BYTES as usize]> {
    let mut tail = [0; TAIL_BYTES as usize];
    reader.read_at(reader.size().saturating_sub(TAIL_BYTES), &mut tail)?;
    Ok(tail)
}

fn footer_bytes(reader: &FileReader) -> Result<Vec<u8>> {
    let missing = || Error::new("it does not end with a footer");
    let [a, b, c, d, b'P', b'A', b'R', b'1'] = tail(reader)? else {
        return Err(missing());
    };
    let length = u32::from_le_bytes([a, b, c, d]);
    let start = reader
        .size()
        .checked_sub(TAIL_BYTES + u64::from(length))
        .ok_or_else(missing)?;

    let mut bytes = vec![0; length as usize];
    reader.read_at(start, &mut bytes)?;
    Ok(bytes)
}

fn decode(bytes: &[u8]) -> Result<ParquetMetaData, ParquetError> {
    // No statistics are used, and old writers left some that the reader refuses.
    let options =
        ParquetMetaDataOptions::new().with_column_stats_policy(ParquetStatisticsPolicy::SkipAll);
    ParquetMetaDataReader::decode_metadata_with_options(bytes, Some(&options))
}

/// The same footer, with its INT96 times to be read in microseconds. In the nanoseconds that the
/// reader chooses, years before 1677 and after 2262 wrap around.
pub fn with_int96_in_micros(
    footer: &ArrowReaderMetadata,
) -> Result<ArrowReaderMetadata, ParquetError> {
    let leaves = footer.parquet_schema().columns().iter();
    let mut are_int96 = leaves.map(|leaf| leaf.physical_type() == PhysicalType::INT96);
    if !are_int96.clone().any(|is_int96| is_int96) {
        return Ok(footer.clone());
    }

    let fields = footer.schema().fields().iter();
    let fields: Vec<_> = fields
        .map(|field| in_micros(field, &mut are_int96))
        .collect();
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
    ArrowReaderMetadata::try_new(footer.metadata().clone(), options)
}

/// Takes one of `are_int96` for each leaf of the field.
fn in_micros(field: &Field, are_int96: &mut dyn Iterator<Item = bool>) -> Arc<Field> {
    let mut child = |child: &Arc<Field>| in_micros(child, are_int96);
    let data_type = match field.data_type() {
        DataType::Struct(children) => DataType::Struct(children.iter().map(child).collect()),
        DataType::List(item) => DataType::List(child(item)),
        DataType::LargeList(item) => DataType::LargeList(child(item)),
        DataType::ListView(item) => DataType::ListView(child(item)),
        DataType::LargeListView(item) => DataType::LargeListView(child(item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(child(item), *size),
        DataType::Map(entries, is_sorted) => DataType::Map(child(entries), *is_sorted),
        leaf => match (leaf, are_int96.next()) {
            (DataType::Timestamp(_, zone), Some(true)) => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            _ => leaf.clone(),
        },
    };
    Arc::new(field.clone().with_data_type(data_type))
}

fn mended(written: ParquetMetaData) -> Result<ParquetMetaData, ParquetError> {
    let file = written.file_metadata().clone();
    let mut groups = written.into_builder().take_row_groups();

    // The reader gives no rows if the file's own count is 0, whatever the groups hold.
    let mut rows: i64 = 0;
    for group in &mut groups {
        rows = rows.saturating_add(group.num_rows());
        for chunk in group.columns_mut() {
            mend_chunk(chunk)?;
        }
    }

    let file = FileMetaData::new(
        file.version(),
        rows,
        file.created_by().map(str::to_owned),
        file.key_value_metadata().cloned(),
        file.schema_descr_ptr(),
        file.column_orders().cloned(),
    );
    Ok(ParquetMetaData::new(file, groups))
}

fn mend_chunk(chunk: &mut ColumnChunkMetaData) -> Result<(), ParquetError> {
    // The reader would panic at these.
    if chunk.data_page_offset() < 0 || chunk.compressed_size() < 0 {
        return Err(ParquetError::General(
            "a column has a negative offset or size".to_owned(),
        ));
    }
    // An offset of 0 is how some writers say that there is no dictionary.
    if chunk
        .dictionary_page_offset()
        .is_some_and(|offset| offset < MAGIC_BYTES)
    {
        *chunk = chunk
            .clone()
            .into_builder()
            .set_dictionary_page_offset(None)
            .build()?;
    }
    Ok(())
}
