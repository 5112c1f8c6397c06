//! The copy of the file that yaml_serde is given.
//!
//! A pipeline file is YAML 1.2, and the parser inside yaml_serde follows YAML 1.1. Where the two
//! differ, this copy says the same thing in a way that both read alike. A character that is only
//! text, and that the parser would act on, is hidden behind a private-use character and put back
//! into the values afterwards.

use std::collections::HashSet;

const FIRST_PRIVATE_USE: char = '\u{F0000}';

/// The text as `parse` needs it: with no byte order mark, and a line feed for each line end.
pub fn with_plain_line_ends(text: &str) -> String {
    let without_mark = text.trim_start_matches('\u{FEFF}');
    without_mark.replace("\r\n", "\n").replace('\r', "\n")
}

pub struct ParserText<'a> {
    file: &'a str,
    /// Each character, with the offset in the file of the one that it stands for.
    characters: Vec<(char, usize)>,
    /// Each hidden character, with its stand-in.
    stand_ins: Vec<(char, char)>,
}

impl<'a> ParserText<'a> {
    pub fn new(file: &'a str) -> Self {
        let mut copy = Self {
            file,
            characters: file.char_indices().map(|(offset, c)| (c, offset)).collect(),
            stand_ins: Vec::new(),
        };
        let mut in_anchor = false;
        for position in 0..copy.characters.len() {
            let (character, next) = (copy.at(position), copy.at(position + 1));
            in_anchor = character == '&' || (in_anchor && continues_name(character));
            // YAML 1.1 ends the name in `&csv:read` at the colon.
            let cuts_anchor = in_anchor && character == ':' && continues_name(next);
            if cuts_anchor || must_hide(character, next) {
                copy.hide(position);
            }
        }
        // A block of text ends in a line break, also where the file does not.
        if !file.ends_with('\n') {
            copy.characters.push(('\n', file.len()));
        }
        copy
    }

    pub fn text(&self) -> String {
        self.characters.iter().map(|(c, _)| c).collect()
    }

    /// A value from the parser, with the hidden characters put back.
    pub fn restore(&self, value: &str) -> String {
        let original = |character: char| {
            let mut pairs = self.stand_ins.iter();
            let pair = pairs.find(|(_, stand_in)| *stand_in == character);
            pair.map_or(character, |&(hidden, _)| hidden)
        };
        value.chars().map(original).collect()
    }

    /// Where the character at this position of the copy stands in the file.
    pub fn offset_in_file(&self, position: usize) -> usize {
        let character = self.characters.get(position);
        character.map_or(self.file.len(), |&(_, offset)| offset)
    }

    /// Rewords the character at which the parser stopped with `message`, if YAML 1.2 allows it
    /// there. These cannot be reworded in advance, because elsewhere they must stay.
    pub fn reword(&mut self, position: usize, message: &str) -> bool {
        let next = self.at(position + 1);
        match self.at(position) {
            '\t' => return self.reword_tab(position, message),
            // An anchor's name may hold any letter. Names are read from the file itself.
            letter if message.contains("scanning an anchor") && !is_blank(letter) => {
                self.characters[position].0 = '_';
            }
            // `{with:}` has a key, and no value.
            ':' if ",[]{}".contains(next) && message.starts_with("found unexpected ':'") => {
                let space = (' ', self.offset_in_file(position));
                self.characters.insert(position + 1, space);
            }
            // `[:x]` has one word.
            ':' if !is_blank(next) && !",[]{}".contains(next) => self.hide(position),
            // `[>50K]` and `{ delimiter: | }` hold words, as no block can begin inside brackets.
            '>' | '|' if message.contains("cannot start any token") => self.hide(position),
            // A tag such as `!!bool` is not heeded, so its value need not be of that type.
            '!' if next == '!' && message.contains("invalid value") => {
                self.characters[position + 1].0 = '_';
            }
            _ => return false,
        }
        true
    }

    /// A tab is refused only where it would indent a value.
    fn reword_tab(&mut self, position: usize, message: &str) -> bool {
        let (before, after) = self.file.split_at(self.offset_in_file(position));
        let follows_key = before.trim_end().ends_with(':');
        let is_first_in_block = opens_block(before);
        let before = before.rsplit('\n').next().unwrap_or_default();
        let after = after.split('\n').next().unwrap_or_default().trim_start();
        let starts_line = before.trim_start().is_empty();
        let has_value = !after.is_empty() && !after.starts_with('#');

        match (message.contains("block scalar"), has_value) {
            // On a block's first line the tab is text, even with nothing after it.
            (true, false) if is_first_in_block => self.hide(position),
            // Elsewhere such a line ends a block of text, as a comment does.
            (true, false) => self.characters[position].0 = '#',
            // After the spaces that indent a block of text, a tab is text.
            (true, true) if !before.is_empty() => self.hide(position),
            (false, _) if !starts_line || !has_value => self.characters[position].0 = ' ',
            // Spaces indent the first line of a key's value, and a tab may follow them.
            (false, true) if follows_key && before.starts_with(' ') => {
                self.characters[position].0 = ' ';
            }
            _ => return false,
        }
        true
    }

    /// Past the end there are line breaks.
    fn at(&self, position: usize) -> char {
        self.characters.get(position).map_or('\n', |&(c, _)| c)
    }

    fn hide(&mut self, position: usize) {
        let character = self.at(position);
        let mut known = self.stand_ins.iter();
        let stand_in = match known.find(|(hidden, _)| *hidden == character) {
            Some(&(_, stand_in)) => stand_in,
            None => self.new_stand_in(character),
        };
        self.characters[position].0 = stand_in;
    }

    fn new_stand_in(&mut self, hidden: char) -> char {
        let in_use = self.characters.iter().map(|&(c, _)| c);
        let taken: HashSet<char> = in_use.filter(|&c| c >= FIRST_PRIVATE_USE).collect();
        let mut candidates = FIRST_PRIVATE_USE..=char::MAX;
        // In double quotes a character may also be written as an escape.
        let capitals = self.file.to_ascii_uppercase();
        let is_escaped = |c: char| capitals.contains(&format!("\\U{:08X}", u32::from(c)));
        let is_free = |c: &char| !taken.contains(c) && !is_escaped(*c);
        let stand_in = candidates.find(is_free).unwrap_or(hidden);
        self.stand_ins.push((hidden, stand_in));
        stand_in
    }
}

fn is_blank(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\n')
}

fn continues_name(character: char) -> bool {
    !is_blank(character) && !",[]{}\"'".contains(character)
}

/// Whether `before` ends with a line such as `query: |-`, and then the indent of that block's text.
fn opens_block(before: &str) -> bool {
    let indent_of = |line: &str| line.len() - line.trim_start_matches(' ').len();
    let this_line = before.rsplit('\n').next().unwrap_or_default();
    let header = before.trim_end().rsplit('\n').next().unwrap_or_default();
    let without_comment = header.split(" #").next().unwrap_or_default().trim_end();
    let indicator = without_comment.trim_end_matches(['+', '-']);
    indicator.ends_with(['|', '>']) && indent_of(this_line) > indent_of(header)
}

fn must_hide(character: char, next: char) -> bool {
    match character {
        // Every alias then reads as a plain word, which `tree` expands. yaml_serde's own expansion
        // has no bound in bytes, and takes the wrong value once an anchor's name is used twice.
        '*' => true,
        // In `nulls: [?, NA]` it is a word.
        '?' => !is_blank(next),
        '\t' | '\n' => false,
        // YAML 1.1 takes the first two for line breaks, and refuses the rest.
        '\u{2028}' | '\u{2029}' | '\u{FEFF}' | '\u{FFFE}' | '\u{FFFF}' => true,
        other => other.is_control(),
    }
}
