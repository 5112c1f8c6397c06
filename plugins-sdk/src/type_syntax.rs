//! Reading a type as Arrow prints it, such as `List(Struct("a": Int64))`.
//!
//! Arrow's own parser reads the types that hold no others. In a nested type it misreads a field's
//! name that is empty or has an escape, refuses a field's metadata, and recurses without a bound.
//! Users' files have such names, and Parquet's field ids are such metadata.

use std::collections::HashMap;
use std::str::{Chars, FromStr};

use arrow_schema::{DataType, Field, FieldRef, UnionFields, UnionMode};

/// Twice the nesting that Arrow's IPC reader takes, and little enough for any stack.
const MAX_DEPTH: usize = 128;

pub fn parse(text: &str) -> Option<DataType> {
    let mut parser = Parser {
        rest: text,
        depth: 0,
    };
    let data_type = parser.data_type()?;
    parser.rest.trim().is_empty().then_some(data_type)
}

struct Parser<'a> {
    rest: &'a str,
    /// How many types enclose the one that is being read.
    depth: usize,
}

// The rules of the grammar.

impl Parser<'_> {
    fn data_type(&mut self) -> Option<DataType> {
        let start = self.rest;
        let name = self.word();
        let arguments: fn(&mut Self) -> Option<DataType> = match name {
            "List" => |parser| parser.item().map(DataType::List),
            "LargeList" => |parser| parser.item().map(DataType::LargeList),
            "ListView" => |parser| parser.item().map(DataType::ListView),
            "LargeListView" => |parser| parser.item().map(DataType::LargeListView),
            "FixedSizeList" => Self::fixed_size_list,
            "Struct" => Self::structure,
            "Map" => Self::map,
            "Union" => Self::union,
            "Dictionary" => Self::dictionary,
            "RunEndEncoded" => Self::run_end_encoded,
            _ => return self.flat_type(start),
        };
        if self.depth == MAX_DEPTH {
            return None;
        }

        self.depth += 1;
        self.expect("(")?;
        let data_type = arguments(self)?;
        self.expect(")")?;
        self.depth -= 1;
        Some(data_type)
    }

    /// A type that holds no other. It begins at `start`, and its name has been read.
    fn flat_type(&mut self, start: &str) -> Option<DataType> {
        if self.eat("(") {
            let (arguments, rest) = self.rest.split_once(')')?;
            self.rest = rest;
            // An older spelling has brackets within: `Timestamp(Second, Some("UTC"))`.
            if arguments.contains('(') {
                self.expect(")")?;
            }
        }
        let text = &start[..start.len() - self.rest.len()];
        let data_type: DataType = text.trim().parse().ok()?;

        // No real zone has such characters, and one that did would not be read back.
        let is_plain = |c: char| c.is_ascii_alphanumeric() || " /_+-:.".contains(c);
        match &data_type {
            DataType::Timestamp(_, Some(zone)) if !zone.chars().all(is_plain) => None,
            _ => Some(data_type),
        }
    }

    fn fixed_size_list(&mut self) -> Option<DataType> {
        let size: i32 = self.number().filter(|&size| size >= 0)?;
        // The comma is an older spelling.
        if !self.eat(",") {
            self.expect("x")?;
        }
        Some(DataType::FixedSizeList(self.item()?, size))
    }

    fn structure(&mut self) -> Option<DataType> {
        let mut fields = Vec::new();
        while !self.rest.trim_start().starts_with(')') {
            fields.push(self.field()?);
            if !self.eat(",") {
                break;
            }
        }
        Some(DataType::Struct(fields.into()))
    }

    fn map(&mut self) -> Option<DataType> {
        let entries = self.field()?;
        self.expect(",")?;
        match self.word() {
            "sorted" => Some(DataType::Map(entries, true)),
            "unsorted" => Some(DataType::Map(entries, false)),
            _ => None,
        }
    }

    fn union(&mut self) -> Option<DataType> {
        let mode = match self.word() {
            "Sparse" => UnionMode::Sparse,
            "Dense" => UnionMode::Dense,
            _ => return None,
        };
        let mut ids = Vec::new();
        let mut fields = Vec::new();
        while self.eat(",") {
            ids.push(self.number()?);
            self.expect(":")?;
            self.expect("(")?;
            fields.push(self.field()?);
            self.expect(")")?;
        }
        let fields = UnionFields::try_new(ids, fields).ok()?;
        Some(DataType::Union(fields, mode))
    }

    fn dictionary(&mut self) -> Option<DataType> {
        let keys = self.data_type()?;
        self.expect(",")?;
        let values = self.data_type()?;
        Some(DataType::Dictionary(keys.into(), values.into()))
    }

    fn run_end_encoded(&mut self) -> Option<DataType> {
        let run_ends = self.field()?;
        self.expect(",")?;
        Some(DataType::RunEndEncoded(run_ends, self.field()?))
    }

    /// `"name": non-null Int8, metadata: {"key": "value"}`
    fn field(&mut self) -> Option<FieldRef> {
        let name = self.string()?;
        self.expect(":")?;
        let nullable = self.nullability();
        let field = Field::new(name, self.data_type()?, nullable);
        Some(field.with_metadata(self.metadata()?).into())
    }

    /// A list's field: `non-null Int8, field: 'name', metadata: {"key": "value"}`
    fn item(&mut self) -> Option<FieldRef> {
        let nullable = self.nullability();
        let data_type = self.data_type()?;
        let mut name = Field::LIST_FIELD_DEFAULT_NAME;
        if self.eat_label("field") {
            self.expect("'")?;
            // Arrow escapes nothing in this name, so only what follows a quote shows the last one.
            let text = self.rest;
            let mut quotes = text.match_indices('\'').map(|(position, _)| position);
            let end = quotes.find(|&at| text[at + 1..].trim_start().starts_with([')', ',']))?;
            name = &text[..end];
            self.rest = &text[end + 1..];
        }
        let field = Field::new(name, data_type, nullable);
        Some(field.with_metadata(self.metadata()?).into())
    }

    fn nullability(&mut self) -> bool {
        // That is the default, and an older spelling states it.
        self.eat("nullable") || !self.eat("non-null")
    }

    fn metadata(&mut self) -> Option<HashMap<String, String>> {
        let mut metadata = HashMap::new();
        if !self.eat_label("metadata") {
            return Some(metadata);
        }
        self.expect("{")?;
        loop {
            let key = self.string()?;
            self.expect(":")?;
            metadata.insert(key, self.string()?);
            if self.eat("}") {
                return Some(metadata);
            }
            self.expect(",")?;
        }
    }
}

// Reading tokens. Spaces may stand before each.

impl<'a> Parser<'a> {
    /// Passes over `token` if it comes next.
    fn eat(&mut self, token: &str) -> bool {
        let after = self.rest.trim_start().strip_prefix(token);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn expect(&mut self, token: &str) -> Option<()> {
        self.eat(token).then_some(())
    }

    /// Passes over `, label:` if all of it comes next.
    fn eat_label(&mut self, label: &str) -> bool {
        let start = self.rest;
        let found = self.eat(",") && self.eat(label) && self.eat(":");
        if !found {
            self.rest = start;
        }
        found
    }

    fn word(&mut self) -> &'a str {
        let text = self.rest.trim_start();
        self.rest = text.trim_start_matches(|c: char| c.is_ascii_alphanumeric());
        &text[..text.len() - self.rest.len()]
    }

    fn number<T: FromStr>(&mut self) -> Option<T> {
        self.word().parse().ok()
    }

    /// A text in double quotes, with the escapes of Rust's `Debug`.
    fn string(&mut self) -> Option<String> {
        self.expect("\"")?;
        let mut characters = self.rest.chars();
        let mut text = String::new();
        loop {
            match characters.next()? {
                '"' => break,
                '\\' => text.push(unescape(&mut characters)?),
                other => text.push(other),
            }
        }
        self.rest = characters.as_str();
        Some(text)
    }
}

/// Reads what follows a backslash.
fn unescape(characters: &mut Chars) -> Option<char> {
    match characters.next()? {
        '0' => Some('\0'),
        't' => Some('\t'),
        'r' => Some('\r'),
        'n' => Some('\n'),
        'u' => {
            let (digits, rest) = characters.as_str().strip_prefix('{')?.split_once('}')?;
            *characters = rest.chars();
            char::from_u32(u32::from_str_radix(digits, 16).ok()?)
        }
        other => Some(other),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nested_field_keeps_its_name_and_its_metadata() {
        let id = HashMap::from([("PARQUET:field_id".to_owned(), "3".to_owned())]);
        for name in ["", "a\"b", "a\\b", "owner's", "ราคาที่", "a\n\0", "(,)"] {
            let plain = Field::new(name, DataType::Int32, false);
            for field in [plain.clone(), plain.with_metadata(id.clone())] {
                let list = DataType::List(field.clone().into());
                let fields = vec![field, Field::new("b", list.clone(), true)];
                for data_type in [list, DataType::Struct(fields.into())] {
                    assert_eq!(parse(&data_type.to_string()), Some(data_type));
                }
            }
        }
    }

    #[test]
    fn other_types_are_read_as_arrow_reads_them() {
        for text in [
            "UInt8",
            " Decimal128(10, -2) ",
            "Timestamp(ns, \"America/New_York\")",
            "List(Timestamp(Second, Some(\"+01:00\")))",
            "LargeList(non-null ListView(nullable Utf8, field: 'element'))",
            "FixedSizeList(2 x LargeListView(Null))",
            "FixedSizeList(2, Int8)",
            "Struct()",
            "Map(\"entries\": non-null Struct(\"key\": non-null Utf8, \"value\": Int8), sorted)",
            "Union(Dense, 0: (\"a\": Int8), 5: (\"b\": Dictionary(Int8, Utf8)))",
            "RunEndEncoded(\"run_ends\": non-null Int32, \"values\": Time32(s))",
            "List(Int8",
            "Int8)",
            "Struct(a: Int8)",
            "",
        ] {
            assert_eq!(parse(text), text.parse().ok(), "{text}");
        }
    }

    #[test]
    fn endless_nesting_is_refused() {
        let text = format!("{}Int8{}", "List(".repeat(100_000), ")".repeat(100_000));
        assert_eq!(parse(&text), None);
    }
}
