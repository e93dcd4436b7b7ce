//! JSON's strings. A long one is converted piece by piece, so that it is copied only once.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserializer, Visitor};

const PIECE_BYTES: usize = 32 << 10;

pub fn quote(text: &str) -> String {
    serde_json::to_string(text).unwrap_or_default()
}

pub(crate) fn write_quoted(text: &str, sink: &mut dyn FnMut(&str)) {
    sink("\"");
    write_escaped(text, sink);
    sink("\"");
}

fn write_escaped(mut text: &str, sink: &mut dyn FnMut(&str)) {
    while !text.is_empty() {
        let piece;
        (piece, text) = text.split_at(text.floor_char_boundary(PIECE_BYTES));
        sink(inside(&quote(piece)).unwrap_or_default());
    }
}

/// What stands between a string's quotes. None for any other value.
pub(crate) fn inside(literal: &str) -> Option<&str> {
    literal.strip_prefix('"')?.strip_suffix('"')
}

/// The text of a JSON string. Half a surrogate pair, which JavaScript leaves when it cuts an emoji
/// in two, becomes replacement characters where a strict reader would refuse the document.
pub fn unquote(literal: &str) -> Option<Cow<'_, str>> {
    match inside(literal)? {
        escaped if escaped.len() > PIECE_BYTES => unescape(escaped),
        escaped if has_escape(escaped) => read(literal).map(Cow::Owned),
        text => Some(text.into()),
    }
}

/// The text of what is [`inside`] a string, or of one of its [`Lines`].
pub(crate) fn unescape(escaped: &str) -> Option<Cow<'_, str>> {
    if !has_escape(escaped) {
        return Some(escaped.into());
    }
    let mut text = String::with_capacity(escaped.len());
    for piece in pieces(escaped) {
        text += &read(&format!("\"{piece}\""))?;
    }
    Some(text.into())
}

/// None if there is no other way to write its escapes, or if they are wrong.
pub(super) fn requoted(literal: &str) -> Option<String> {
    let has_a_choice = |pair: &[u8]| matches!(pair, [b'\\', b'u' | b'/'] | [..b' ', _]);
    let escaped = inside(literal).filter(|_| literal.as_bytes().windows(2).any(has_a_choice))?;
    let mut plain = String::with_capacity(literal.len());
    plain.push('"');
    for piece in pieces(escaped) {
        write_escaped(&unescape(piece)?, &mut |piece| plain += piece);
    }
    Some(plain + "\"")
}

fn has_escape(escaped: &str) -> bool {
    escaped.bytes().fold(false, |has_escape, byte| has_escape | (byte == b'\\'))
}

fn read(literal: &str) -> Option<String> {
    struct Lossy;

    impl Visitor<'_> for Lossy {
        type Value = String;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a string")
        }

        fn visit_bytes<E>(self, bytes: &[u8]) -> Result<String, E> {
            Ok(String::from_utf8_lossy(bytes).into_owned())
        }
    }

    serde_json::Deserializer::from_str(literal).deserialize_bytes(Lossy).ok()
}

/// No piece ends inside a character, an escape or a surrogate pair.
fn pieces(mut escaped: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let (bytes, mut end) = (escaped.as_bytes(), 0);
        while end < bytes.len().min(PIECE_BYTES) {
            end += match bytes[end..] {
                [b'\\', b'u', _, _, _, _, b'\\', b'u', b'd' | b'D', b'c'..=b'f' | b'C'..=b'F', ..] => 12,
                [b'\\', b'u', ..] => 6,
                [b'\\', ..] => 2,
                _ => 1,
            };
        }
        let piece;
        (piece, escaped) = escaped.split_at(escaped.ceil_char_boundary(end.min(bytes.len())));
        Some(piece).filter(|piece| !piece.is_empty())
    })
}

/// The lines of what is [`inside`] a compact string, still escaped. As with `split`, there is at least one.
#[derive(Clone)]
pub(crate) struct Lines<'a>(Option<&'a str>);

impl<'a> Lines<'a> {
    /// The length of the escape between two lines.
    pub(crate) const BREAK: usize = 2;

    /// There are no lines in None.
    pub(crate) fn of(escaped: Option<&'a str>) -> Self {
        Self(escaped)
    }
}

impl<'a> Iterator for Lines<'a> {
    type Item = &'a str;

    fn next(&mut self) -> Option<&'a str> {
        let (rest, mut at) = (self.0.take()?, 0);
        let bytes = rest.as_bytes();
        while at + 1 < bytes.len() {
            if bytes[at] == b'\\' && bytes[at + 1] == b'n' {
                self.0 = Some(&rest[at + Self::BREAK..]);
                return Some(&rest[..at]);
            }
            at += if bytes[at] == b'\\' { 2 } else { 1 };
        }
        Some(rest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_string_reads_the_same_wherever_its_pieces_end() {
        for shift in 0..32 {
            let literal = format!("\"{}{}\"", "x".repeat(shift), r#"\ud834\udd1e\\né\n\u003c\""#.repeat(3_000));
            let text: String = serde_json::from_str(&literal).unwrap();
            let plain = serde_json::to_string(&text).unwrap();
            assert!(unquote(&literal).unwrap() == text && requoted(&literal).unwrap() == plain, "{shift}");
            let mut written = String::new();
            write_quoted(&text, &mut |piece| written += piece);
            assert!(written == plain, "{shift}");
            assert!(Lines::of(inside(&plain)).map(|line| unescape(line).unwrap()).eq(text.split('\n')), "{shift}");
        }
    }
}
