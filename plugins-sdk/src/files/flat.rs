//! Writing the IPC file format for flat columns.

use std::io::Write;

use arrow_array::RecordBatch;
use arrow_ipc as ipc;
use arrow_ipc::convert::IpcSchemaEncoder;
use arrow_schema::SchemaRef;
use flatbuffers::{FlatBufferBuilder, UnionWIPOffset, WIPOffset};

use super::{canonical, lz4};
use crate::Result;

const MAGIC: &[u8] = b"ARROW1";
const CONTINUATION: [u8; 4] = [0xFF; 4];
/// In place of a buffer's plain length, this says that it is not compressed.
pub(super) const NOT_COMPRESSED: i64 = -1;

pub(super) struct FlatWriter<W> {
    sink: W,
    schema: SchemaRef,
    position: usize,
    blocks: Vec<ipc::Block>,
    body: Vec<u8>,
    scratch: Vec<u8>,
}

impl<W: Write> FlatWriter<W> {
    pub(super) fn new(mut sink: W, schema: SchemaRef) -> Result<Self> {
        sink.write_all(&[MAGIC, &[0, 0]].concat())?;
        let mut builder = FlatBufferBuilder::new();
        let header = IpcSchemaEncoder::new()
            .schema_to_fb_offset(&mut builder, &schema)
            .as_union_value();
        let mut writer = Self {
            sink,
            schema,
            position: 8,
            blocks: Vec::new(),
            body: Vec::new(),
            scratch: Vec::new(),
        };
        writer.message(builder, ipc::MessageHeader::Schema, header)?;
        Ok(writer)
    }

    pub(super) fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let (mut nodes, mut buffers) = (Vec::new(), Vec::new());
        for column in batch.columns() {
            nodes.push(ipc::FieldNode::new(
                column.len() as i64,
                column.null_count() as i64,
            ));
            buffers.extend(
                canonical::buffers(column)
                    .iter()
                    .map(|buffer| self.add_to_body(buffer)),
            );
        }
        let mut builder = FlatBufferBuilder::new();
        let codec = ipc::BodyCompressionArgs {
            codec: ipc::CompressionType::LZ4_FRAME,
            ..Default::default()
        };
        let header = ipc::RecordBatchArgs {
            length: batch.num_rows() as i64,
            nodes: Some(builder.create_vector(&nodes)),
            buffers: Some(builder.create_vector(&buffers)),
            compression: Some(ipc::BodyCompression::create(&mut builder, &codec)),
            variadicBufferCounts: None,
        };
        let header = ipc::RecordBatch::create(&mut builder, &header).as_union_value();
        let block = self.message(builder, ipc::MessageHeader::RecordBatch, header)?;
        self.blocks.push(block);
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<W> {
        let mut builder = FlatBufferBuilder::new();
        let footer = ipc::FooterArgs {
            version: ipc::MetadataVersion::V5,
            schema: Some(IpcSchemaEncoder::new().schema_to_fb_offset(&mut builder, &self.schema)),
            dictionaries: Some(builder.create_vector::<ipc::Block>(&[])),
            recordBatches: Some(builder.create_vector(&self.blocks)),
            custom_metadata: None,
        };
        let footer = ipc::Footer::create(&mut builder, &footer);
        builder.finish(footer, None);
        let footer = builder.finished_data();
        self.sink.write_all(
            &[
                &CONTINUATION,
                &[0; 4],
                footer,
                &(footer.len() as i32).to_le_bytes(),
                MAGIC,
            ]
            .concat(),
        )?;
        Ok(self.sink)
    }

    fn add_to_body(&mut self, bytes: &[u8]) -> ipc::Buffer {
        let start = self.body.len();
        if !bytes.is_empty() {
            self.body.extend((bytes.len() as i64).to_le_bytes());
            if !lz4::compress(bytes, &mut self.body, &mut self.scratch) {
                self.body[start..].copy_from_slice(&NOT_COMPRESSED.to_le_bytes());
                self.body.extend_from_slice(bytes);
            }
        }
        let buffer = ipc::Buffer::new(start as i64, (self.body.len() - start) as i64);
        self.body.resize(self.body.len().next_multiple_of(8), 0);
        buffer
    }

    /// Writes a message and the body gathered for it.
    fn message(
        &mut self,
        mut builder: FlatBufferBuilder,
        header_type: ipc::MessageHeader,
        header: WIPOffset<UnionWIPOffset>,
    ) -> Result<ipc::Block> {
        let message = ipc::MessageArgs {
            version: ipc::MetadataVersion::V5,
            header_type,
            header: Some(header),
            bodyLength: self.body.len() as i64,
            custom_metadata: None,
        };
        let message = ipc::Message::create(&mut builder, &message);
        builder.finish(message, None);
        let length = builder.finished_data().len().next_multiple_of(8);
        let mut head = [
            &CONTINUATION,
            &(length as i32).to_le_bytes(),
            builder.finished_data(),
        ]
        .concat();
        head.resize(8 + length, 0);
        self.sink.write_all(&head)?;
        self.sink.write_all(&self.body)?;
        let block = ipc::Block::new(
            self.position as i64,
            head.len() as i32,
            self.body.len() as i64,
        );
        self.position += head.len() + self.body.len();
        self.body.clear();
        Ok(block)
    }
}
