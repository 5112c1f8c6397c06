//! Reading a Parquet file's footer, and mending what some writers get wrong in it.

use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type as PhysicalType;
use parquet::errors::ParquetError;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataReader,
};
use parquet::file::reader::ChunkReader;
use taxiway_sdk::FileReader;
use taxiway_sdk::arrow_schema::TimeUnit;
use taxiway_sdk::prelude::*;

/// The file's first bytes, which no page can start in.
const MAGIC_BYTES: i64 = 4;

pub fn read_footer(file: &impl ChunkReader) -> Result<ArrowReaderMetadata, ParquetError> {
    let written = ParquetMetaDataReader::new().parse_and_finish(file)?;
    ArrowReaderMetadata::try_new(Arc::new(mended(written)?), ArrowReaderOptions::new())
}

/// Whether a file that cannot be read is encrypted. Its footer may be so too, or else is signed.
pub fn is_encrypted(reader: &FileReader) -> bool {
    const SIGNATURE_BYTES: u64 = 28;
    const TAIL_BYTES: u64 = 8;

    let tail_start = reader.size().saturating_sub(TAIL_BYTES);
    let mut tail = [0; TAIL_BYTES as usize];
    if reader.read_at(tail_start, &mut tail).is_err() || tail.ends_with(b"PARE") {
        return tail.ends_with(b"PARE");
    }

    // Only a signed footer is whole without its last bytes.
    let length = u64::from(u32::from_le_bytes([tail[0], tail[1], tail[2], tail[3]]));
    if !tail.ends_with(b"PAR1") || !(SIGNATURE_BYTES..=tail_start).contains(&length) {
        return false;
    }
    let mut unsigned = vec![0; (length - SIGNATURE_BYTES) as usize];
    let is_read = reader.read_at(tail_start - length, &mut unsigned).is_ok();
    is_read && ParquetMetaDataReader::decode_metadata(&unsigned).is_ok()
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
