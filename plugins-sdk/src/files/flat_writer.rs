//! Writing flat columns in the IPC file format, as [`framing`](super::framing) describes it.

use std::io::Write;

use arrow_array::ArrayRef;
use arrow_buffer::Buffer;
use arrow_ipc as ipc;
use arrow_ipc::convert::IpcSchemaEncoder;
use arrow_ipc::writer::DictionaryTracker;
use arrow_schema::{Schema, SchemaRef};
use flatbuffers::{FlatBufferBuilder, UnionWIPOffset, WIPOffset};

use super::framing::{ALIGNMENT, CONTINUATION, MAGIC, MESSAGE_PREFIX_BYTES, NOT_COMPRESSED};
use super::lz4;
use crate::error::Result;

// A flatbuffer's bytes depend on the order in which its members are created. Changing that order
// anywhere below changes the name of every file.

pub(super) struct FlatWriter<W> {
    sink: W,
    schema: SchemaRef,
    /// How many bytes have gone to the sink.
    position: usize,
    /// Where each batch is, for the footer.
    blocks: Vec<ipc::Block>,
    dictionaries: Vec<ipc::Block>,
    /// The body of the next message.
    body: Vec<u8>,
    /// The columns in that body, and where their buffers are.
    nodes: Vec<ipc::FieldNode>,
    buffers: Vec<ipc::Buffer>,
    /// Kept between buffers, so that compressing one allocates nothing.
    scratch: Vec<u8>,
}

impl<W: Write> FlatWriter<W> {
    pub(super) fn new(mut sink: W, schema: SchemaRef) -> Result<Self> {
        let mut magic = MAGIC.to_vec();
        pad(&mut magic);
        sink.write_all(&magic)?;

        let mut builder = FlatBufferBuilder::new();
        let header = encode_schema(&mut builder, &schema);
        let mut writer = Self {
            sink,
            schema,
            position: magic.len(),
            blocks: Vec::new(),
            dictionaries: Vec::new(),
            body: Vec::new(),
            nodes: Vec::new(),
            buffers: Vec::new(),
            scratch: Vec::new(),
        };
        writer.write_message(builder, ipc::MessageHeader::Schema, header.as_union_value())?;
        Ok(writer)
    }

    /// Adds the next column of a batch, with its [canonical](super::canonical::buffers) buffers.
    pub(super) fn add_column(&mut self, column: &ArrayRef, buffers: &[Buffer]) {
        let (rows, nulls) = (column.len() as i64, column.null_count() as i64);
        self.nodes.push(ipc::FieldNode::new(rows, nulls));
        self.add_buffers(buffers);
    }

    fn add_buffers(&mut self, buffers: &[Buffer]) {
        for buffer in buffers {
            let location = self.add_to_body(buffer);
            self.buffers.push(location);
        }
    }

    /// Writes the columns that were added as one batch.
    pub(super) fn end_batch(&mut self, rows: usize) -> Result<()> {
        let mut builder = FlatBufferBuilder::new();
        let header = self.batch_header(&mut builder, rows).as_union_value();
        let block = self.write_message(builder, ipc::MessageHeader::RecordBatch, header)?;
        self.blocks.push(block);
        Ok(())
    }

    /// Writes the values of the next coded column. The file format lets them follow the batches.
    pub(super) fn add_dictionary(&mut self, entries: usize, values: &[Buffer]) -> Result<()> {
        self.nodes.push(ipc::FieldNode::new(entries as i64, 0));
        let no_validity = self.add_to_body(&[]);
        self.buffers.push(no_validity);
        self.add_buffers(values);

        let mut builder = FlatBufferBuilder::new();
        let header = ipc::DictionaryBatchArgs {
            // The schema numbers its dictionaries in the order of the columns.
            id: self.dictionaries.len() as i64,
            data: Some(self.batch_header(&mut builder, entries)),
            isDelta: false,
        };
        let header = ipc::DictionaryBatch::create(&mut builder, &header).as_union_value();
        let block = self.write_message(builder, ipc::MessageHeader::DictionaryBatch, header)?;
        self.dictionaries.push(block);
        Ok(())
    }

    /// Describes the columns in the body.
    fn batch_header<'a>(
        &mut self,
        builder: &mut FlatBufferBuilder<'a>,
        rows: usize,
    ) -> WIPOffset<ipc::RecordBatch<'a>> {
        let nodes = std::mem::take(&mut self.nodes);
        let buffers = std::mem::take(&mut self.buffers);
        let compression = ipc::BodyCompressionArgs {
            codec: ipc::CompressionType::LZ4_FRAME,
            ..Default::default()
        };
        let header = ipc::RecordBatchArgs {
            length: rows as i64,
            nodes: Some(builder.create_vector(&nodes)),
            buffers: Some(builder.create_vector(&buffers)),
            compression: Some(ipc::BodyCompression::create(builder, &compression)),
            variadicBufferCounts: None,
        };
        ipc::RecordBatch::create(builder, &header)
    }

    pub(super) fn finish(mut self) -> Result<W> {
        let mut builder = FlatBufferBuilder::new();
        let footer = ipc::FooterArgs {
            version: ipc::MetadataVersion::V5,
            schema: Some(encode_schema(&mut builder, &self.schema)),
            dictionaries: Some(builder.create_vector(&self.dictionaries)),
            recordBatches: Some(builder.create_vector(&self.blocks)),
            custom_metadata: None,
        };
        let footer = ipc::Footer::create(&mut builder, &footer);
        builder.finish(footer, None);
        let footer = builder.finished_data();

        // The end marker is the prefix of a message without metadata.
        let mut ending = message_prefix(0);
        ending.extend_from_slice(footer);
        ending.extend((footer.len() as i32).to_le_bytes());
        ending.extend_from_slice(MAGIC);
        self.sink.write_all(&ending)?;
        Ok(self.sink)
    }

    /// Adds a buffer, compressed if that pays, and says where in the body it is.
    fn add_to_body(&mut self, bytes: &[u8]) -> ipc::Buffer {
        let start = self.body.len();
        if !bytes.is_empty() {
            self.body.extend((bytes.len() as i64).to_le_bytes());
            let is_compressed = lz4::compress(bytes, &mut self.body, &mut self.scratch);
            if !is_compressed {
                self.body[start..].copy_from_slice(&NOT_COMPRESSED.to_le_bytes());
                self.body.extend_from_slice(bytes);
            }
        }
        let length = self.body.len() - start;
        pad(&mut self.body);
        ipc::Buffer::new(start as i64, length as i64)
    }

    /// Writes a message with the body gathered for it, and says where in the file it is.
    fn write_message(
        &mut self,
        mut builder: FlatBufferBuilder,
        header_type: ipc::MessageHeader,
        header: WIPOffset<UnionWIPOffset>,
    ) -> Result<ipc::Block> {
        let body_length = self.body.len() as i64;
        let message = ipc::MessageArgs {
            version: ipc::MetadataVersion::V5,
            header_type,
            header: Some(header),
            bodyLength: body_length,
            custom_metadata: None,
        };
        let message = ipc::Message::create(&mut builder, &message);
        builder.finish(message, None);
        let metadata = builder.finished_data();

        let mut head = message_prefix(metadata.len().next_multiple_of(ALIGNMENT));
        head.extend_from_slice(metadata);
        pad(&mut head);
        self.sink.write_all(&head)?;
        self.sink.write_all(&self.body)?;

        let block = ipc::Block::new(self.position as i64, head.len() as i32, body_length);
        self.position += head.len() + self.body.len();
        self.body.clear();
        Ok(block)
    }
}

fn encode_schema<'a>(
    builder: &mut FlatBufferBuilder<'a>,
    schema: &Schema,
) -> WIPOffset<ipc::Schema<'a>> {
    let mut dictionaries = DictionaryTracker::new(false);
    let mut encoder = IpcSchemaEncoder::new().with_dictionary_tracker(&mut dictionaries);
    encoder.schema_to_fb_offset(builder, schema)
}

fn message_prefix(metadata_bytes: usize) -> Vec<u8> {
    let mut prefix = Vec::with_capacity(MESSAGE_PREFIX_BYTES + metadata_bytes);
    prefix.extend(CONTINUATION);
    prefix.extend((metadata_bytes as i32).to_le_bytes());
    prefix
}

fn pad(bytes: &mut Vec<u8>) {
    bytes.resize(bytes.len().next_multiple_of(ALIGNMENT), 0);
}
