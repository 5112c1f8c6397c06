//! A gzip file of any number of members, which tapes and block devices may have padded with zeros.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

use super::stream::ByteStream;

/// flate2's `MultiGzDecoder` takes the zeros for a damaged member.
pub struct Gzip<'a> {
    /// `None` after the last.
    member: Option<GzDecoder<BufReader<ByteStream<'a>>>>,
}

impl<'a> Gzip<'a> {
    pub fn new(input: BufReader<ByteStream<'a>>) -> Self {
        let member = Some(GzDecoder::new(input));
        Self { member }
    }
}

impl Read for Gzip<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.member {
            let length = member.read(buffer)?;
            if length > 0 || buffer.is_empty() {
                return Ok(length);
            }
            let has_more = skip_zeros(member.get_mut())?;
            let rest = self.member.take().filter(|_| has_more);
            self.member = rest.map(|ended| GzDecoder::new(ended.into_inner()));
        }
        Ok(0)
    }
}

/// Returns whether anything follows them.
fn skip_zeros(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        let zeros = bytes.iter().take_while(|&&byte| byte == 0).count();
        if zeros == 0 {
            return Ok(!bytes.is_empty());
        }
        input.consume(zeros);
    }
}
