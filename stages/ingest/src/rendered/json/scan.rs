//! Finding where JSON strings and values end, without parsing them.

/// Follows brackets and strings through one value.
#[derive(Default)]
pub struct ValueScan {
    depth: usize,
    strings: StringScan,
    has_begun: bool,
}

impl ValueScan {
    /// Takes more of the text. Gives the length of the part with which the value ends.
    pub fn find_end(&mut self, text: &[u8]) -> Option<usize> {
        for (at, &byte) in text.iter().enumerate() {
            match byte {
                _ if self.strings.is_within(byte) => {}
                // A value without brackets ends at what follows it.
                b',' | b']' | b'\n' if self.depth == 0 && self.has_begun => return Some(at),
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' if self.depth <= 1 => return Some(at + 1),
                b'}' | b']' => self.depth -= 1,
                _ => {}
            }
            self.has_begun = true;
        }
        None
    }
}

/// Tells the bytes of strings from the others.
#[derive(Default)]
pub struct StringScan {
    is_open: bool,
    is_escaped: bool,
}

impl StringScan {
    /// Takes the next byte. A string's quotes count as within it.
    #[inline]
    pub fn is_within(&mut self, byte: u8) -> bool {
        let was_open = self.is_open;
        if self.is_escaped {
            self.is_escaped = false;
        } else if byte == b'"' {
            self.is_open = !was_open;
        } else if byte == b'\\' {
            self.is_escaped = was_open;
        }
        was_open || self.is_open
    }
}
