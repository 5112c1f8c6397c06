//! Cutting a formula into names and signs.

use std::ops::Range;

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Name(String),
    Number(String),
    Sign(char),
    /// A backtick that is never closed.
    Unclosed,
    End,
}

/// The tokens with their bytes. The last is [`Token::End`], which stands on the last character.
pub fn tokens(text: &str) -> Vec<(Token, Range<usize>)> {
    let in_name = |c: char| c.is_alphanumeric() || c == '_' || c == '.';
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let word = &rest[..rest.find(|c| !in_name(c)).unwrap_or(rest.len())];
        let (token, length) = match first {
            '`' => quoted(rest),
            _ if word.is_empty() || word == "." => (Token::Sign(first), first.len_utf8()),
            _ if first.is_ascii_digit() => (Token::Number(word.to_owned()), word.len()),
            _ => (Token::Name(word.to_owned()), word.len()),
        };
        let start = text.len() - rest.len();
        tokens.push((token, start..start + length));
        rest = rest[length..].trim_start();
    }
    let last = text.trim_end().char_indices().last();
    tokens.push((
        Token::End,
        last.map_or(0..0, |(at, c)| at..at + c.len_utf8()),
    ));
    tokens
}

/// A name in backticks. A backslash escapes a backtick or a backslash.
fn quoted(text: &str) -> (Token, usize) {
    let mut name = String::new();
    let mut characters = text.char_indices().skip(1).peekable();
    while let Some((at, character)) = characters.next() {
        match character {
            '`' => return (Token::Name(name), at + 1),
            '\\' => name.push(
                characters
                    .next_if(|(_, next)| matches!(next, '`' | '\\'))
                    .map_or('\\', |(_, c)| c),
            ),
            _ => name.push(character),
        }
    }
    (Token::Unclosed, text.trim_end().len())
}
