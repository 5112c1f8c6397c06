//! Line breaks. LF, CR and CRLF each count as one.

pub fn count_lines(text: &[u8]) -> u64 {
    let feeds = memchr::memchr_iter(b'\n', text).count();
    let is_lone = |at: &usize| text.get(at + 1) != Some(&b'\n');
    let lone_returns = memchr::memchr_iter(b'\r', text).filter(is_lone).count();
    (feeds + lone_returns) as u64
}

/// The length of the first line with its line break, if it has one.
pub fn first_line_length(text: &[u8]) -> Option<usize> {
    let at = memchr::memchr2(b'\n', b'\r', text)?;
    Some(after_line_break(text, at))
}

/// The offset that follows the line break at `at`.
pub fn after_line_break(text: &[u8], at: usize) -> usize {
    if is_crlf_at(text, at) { at + 2 } else { at + 1 }
}

pub fn is_crlf_at(text: &[u8], at: usize) -> bool {
    text[at..].starts_with(b"\r\n")
}
