//! Writing Protocol Buffers: the two wire types that an ONNX file needs.

// A field begins with a varint that holds its number, and in the low three bits its wire type.
const VARINT: u64 = 0;
const LENGTH_DELIMITED: u64 = 2;

/// A message under construction, in its encoded form.
#[derive(Clone, Default)]
pub struct ProtoMessage(Vec<u8>);

impl ProtoMessage {
    /// Adds an integer field.
    pub fn int(mut self, field: u64, value: i64) -> Self {
        self.varint(field << 3 | VARINT);
        self.varint(value as u64);
        self
    }

    /// Adds a field that holds text, bytes or another message.
    pub fn bytes(mut self, field: u64, value: impl AsRef<[u8]>) -> Self {
        self.varint(field << 3 | LENGTH_DELIMITED);
        self.varint(value.as_ref().len() as u64);
        self.0.extend_from_slice(value.as_ref());
        self
    }

    /// Adds a repeated field of what [`bytes`](Self::bytes) takes.
    pub fn repeated(mut self, field: u64, values: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        for value in values {
            self = self.bytes(field, value);
        }
        self
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0
    }

    /// Seven bits to a byte, the lowest first. The top bit says that another byte follows.
    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
    }
}

impl AsRef<[u8]> for ProtoMessage {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}
