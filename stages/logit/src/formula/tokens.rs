//! Cutting a formula into names and symbols.

use std::ops::Range;

/// Bytes of the formula's text.
pub type Span = Range<usize>;

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    Name(String),
    /// Any word that begins with a digit.
    Number(String),
    /// Any other character. The parser says which are allowed.
    Symbol(char),
    /// A backtick that is never closed.
    Unclosed,
    End,
}

/// The last token is [`Token::End`]. It stands on the last character, so an error can underline it.
pub fn tokenize(text: &str) -> Vec<(Token, Span)> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let word = leading_word(rest);
        let (token, length) = match first {
            '`' => quoted_name(rest),
            // As in R, a dot may be part of a name, and alone it stands for all columns.
            _ if word.is_empty() || word == "." => (Token::Symbol(first), first.len_utf8()),
            _ if first.is_ascii_digit() => (Token::Number(word.to_owned()), word.len()),
            _ => (Token::Name(word.to_owned()), word.len()),
        };
        let start = text.len() - rest.len();
        tokens.push((token, start..start + length));
        rest = rest[length..].trim_start();
    }

    let last_character = match text.trim_end().char_indices().last() {
        Some((start, character)) => start..start + character.len_utf8(),
        None => 0..0,
    };
    tokens.push((Token::End, last_character));
    tokens
}

fn leading_word(text: &str) -> &str {
    let ends_word = |c: char| !(c.is_alphanumeric() || c == '_' || c == '.');
    let end = text.find(ends_word).unwrap_or(text.len());
    &text[..end]
}

/// A name in backticks, and its length in `text`. A backslash escapes a backtick or a backslash.
fn quoted_name(text: &str) -> (Token, usize) {
    let mut name = String::new();
    let mut characters = text.char_indices().skip(1).peekable();
    while let Some((position, character)) = characters.next() {
        match character {
            '`' => return (Token::Name(name), position + 1),
            '\\' => match characters.next_if(|(_, next)| matches!(next, '`' | '\\')) {
                Some((_, escaped)) => name.push(escaped),
                None => name.push('\\'),
            },
            _ => name.push(character),
        }
    }
    (Token::Unclosed, text.trim_end().len())
}
