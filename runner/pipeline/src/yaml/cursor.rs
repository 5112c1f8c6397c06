//! Finding in the file the values that the parser has read.
//!
//! The text is known to be valid, and values come in the order of the file. So a cursor only has to
//! step over what lies between them: blanks, comments, punctuation, anchors and tags.

use crate::error::Span;

const BLANKS: [char; 3] = [' ', '\t', '\n'];

pub struct Cursor<'a> {
    text: &'a str,
    offset: usize,
    open_brackets: usize,
}

/// What may be written before a value: `&name` and `!!str`.
#[derive(Default)]
pub struct Properties<'a> {
    pub anchor: Option<&'a str>,
    pub forces_text: bool,
    /// Where a `!` stands alone. To YAML that is a tag with no name.
    pub lone_tag: Option<usize>,
}

impl<'a> Cursor<'a> {
    pub fn new(text: &'a str) -> Self {
        Self {
            text,
            offset: 0,
            open_brackets: 0,
        }
    }

    pub fn offset(&self) -> usize {
        self.offset
    }

    fn rest(&self) -> &'a str {
        &self.text[self.offset..]
    }

    /// Steps over blanks and comments, and gives the character that follows them.
    pub fn peek(&mut self) -> Option<char> {
        loop {
            self.skip_while(|c| BLANKS.contains(&c));
            if !self.rest().starts_with('#') {
                return self.rest().chars().next();
            }
            self.skip_line();
        }
    }

    /// Steps over `mark` if it comes next.
    pub fn take(&mut self, mark: char) -> bool {
        let is_next = self.peek() == Some(mark);
        if is_next {
            self.offset += mark.len_utf8();
            match mark {
                '[' | '{' => self.open_brackets += 1,
                ']' | '}' => self.open_brackets -= 1,
                _ => {}
            }
        }
        is_next
    }

    pub fn is_in_brackets(&self) -> bool {
        self.open_brackets > 0
    }

    /// Steps over `mark` if it comes next and does not begin a word.
    pub fn take_alone(&mut self, mark: char) {
        if self.peek() == Some(mark) && ends_word(&self.rest()[1..]) {
            self.offset += 1;
        }
    }

    /// Steps over `%` directives, `---` and `...`.
    pub fn skip_document_markers(&mut self) {
        while self.peek().is_some() {
            let rest = self.rest();
            let after_marker = rest.strip_prefix("---").or(rest.strip_prefix("..."));
            if rest.starts_with('%') {
                self.skip_line();
            } else if after_marker.is_some_and(ends_word) {
                self.offset += 3;
            } else {
                return;
            }
        }
    }

    /// Steps over the properties before a value. Those on the line of a later word are left for
    /// that word, unless `is_own` accepts the word's first character.
    pub fn properties(&mut self, is_own: impl Fn(char) -> bool) -> Properties<'a> {
        let mut properties = Properties::default();
        while let Some('&' | '!') = self.peek() {
            let start = self.offset;
            let mut words = Vec::new();
            while self.rest().starts_with(['&', '!']) {
                words.push((self.offset, self.property()));
                self.skip_while(|c| c == ' ' || c == '\t');
            }
            let next = self.rest().chars().next().unwrap_or('\n');
            if !matches!(next, '\n' | '#') && !is_own(next) {
                self.offset = start;
                break;
            }
            for (offset, word) in words {
                if word == "!" {
                    properties.lone_tag = Some(offset);
                }
                properties.anchor = word.strip_prefix('&').or(properties.anchor);
                properties.forces_text |= word.ends_with("!str");
            }
        }
        properties
    }

    fn property(&mut self) -> &'a str {
        let start = self.offset;
        // A tag that is written out in full, `!<tag:yaml.org,2002:int>`, may hold commas.
        if self.rest().starts_with("!<") {
            self.skip_while(|c| c != '>');
        }
        self.skip_while(|c| !BLANKS.contains(&c) && !",[]{}".contains(c));
        &self.text[start..self.offset]
    }

    /// Steps over the quoted scalar that comes next.
    pub fn quoted(&mut self, quote: char) -> Span {
        let start = self.offset;
        let mut characters = self.rest()[1..].chars();
        while let Some(character) = characters.next() {
            let is_escape = match quote {
                '"' => character == '\\',
                _ => character == quote && characters.as_str().starts_with(quote),
            };
            if is_escape {
                characters.next();
            } else if character == quote {
                break;
            }
        }
        self.offset = self.text.len() - characters.as_str().len();
        start..self.offset
    }

    /// Steps over a scalar without quotes whose value is `value`. Folding and indentation change
    /// only blanks, so its words stand in the file as they do in the value. `None` if they do not.
    pub fn words(&mut self, value: &str) -> Option<Span> {
        let mut start = None;
        for word in value.split(BLANKS).filter(|word| !word.is_empty()) {
            self.skip_while(|c| BLANKS.contains(&c));
            if !self.rest().starts_with(word) {
                return None;
            }
            start.get_or_insert(self.offset);
            self.offset += word.len();
        }
        Some(start.unwrap_or(self.offset)..self.offset)
    }

    pub fn skip_line(&mut self) {
        self.skip_while(|c| c != '\n');
    }

    fn skip_while(&mut self, is_skipped: impl Fn(char) -> bool) {
        self.offset = self.text.len() - self.rest().trim_start_matches(is_skipped).len();
    }
}

fn ends_word(rest: &str) -> bool {
    rest.is_empty() || rest.starts_with(BLANKS)
}
