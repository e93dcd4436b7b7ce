//! Finds known secrets in any text.
//!
//! A plan can have a hundred thousand secrets of kilobytes each. An Aho-Corasick automaton takes tens
//! of bytes for each byte of them; a sorted list behind a filter takes one.

use std::borrow::Cow;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use super::{PLACEHOLDER, leaves};
use crate::json;

/// Nothing shorter is looked for.
const SHORTEST: usize = 4;
/// From this length on a secret is found inside other words too.
const UNMISTAKABLE: usize = 8;
/// This much of a longer secret counts as the secret. It also bounds the work at each position.
const ENOUGH: usize = 256;
/// Of a longer secret only the start is kept. The end of a copy cannot be told then, so it takes the rest of its text along.
const LONGEST: usize = 1 << 20;

/// The part of a marked value that is worth looking for elsewhere. None if it is short.
pub fn distinctive(value: &str) -> Option<&str> {
    let value = value.trim();
    let is_plain = value.bytes().all(|byte| byte.is_ascii_alphabetic()) || value.parse::<f64>().is_ok();
    let is_short = value.chars().take(6).count() < if is_plain { 6 } else { SHORTEST };
    (!is_short && value != PLACEHOLDER).then(|| &value[..value.ceil_char_boundary(value.len().min(LONGEST + 1))])
}

/// Shortens text that is scrubbed later. The word that the cut falls in goes too, up to [`ENOUGH`] bytes
/// of it, since the start of a secret is not recognised.
pub fn shorten_between_words(text: &str, max: usize) -> String {
    if text.len() <= max {
        return text.to_owned();
    }
    let kept = &text[..text.floor_char_boundary(max.saturating_sub("…".len()))];
    let word_start = kept.trim_end_matches(|c: char| !c.is_whitespace()).len();
    format!("{}…", &kept[..word_start.max(kept.floor_char_boundary(kept.len().saturating_sub(ENOUGH)))])
}

/// A secret, and the forms that Terraform's functions and checkers' reports put it in.
fn spellings(secret: &str) -> Vec<String> {
    let (mut spellings, secret) = (Vec::new(), &secret[..secret.ceil_char_boundary(secret.len().min(LONGEST + 1))]);
    if secret.contains('\n') {
        // A key's lines, for when it was indented or quoted in part.
        let lines = secret.lines().map(str::trim).filter(|line| line.len() >= 32 && !line.contains(' '));
        spellings.extend(lines.map(str::to_owned));
    }
    let head = &secret[..secret.floor_char_boundary(2 * ENOUGH)];
    let secret = if secret.len() > LONGEST { head } else { secret };
    spellings.push(secret.to_owned());
    if !head.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-' || byte == b'_') {
        let quoted = json::quote(secret);
        let escaped = &quoted[1..quoted.len() - 1];
        let as_go_escapes = escaped.replace('<', "\\u003c").replace('>', "\\u003e").replace('&', "\\u0026");
        spellings.extend([escaped.to_owned(), as_go_escapes]);
        if head.len() == secret.len() {
            let url_encoded: String = form_urlencoded::byte_serialize(secret.as_bytes()).collect();
            spellings.extend([
                url_encoded.replace('+', "%20"),
                url_encoded.replace('*', "%2A").replace("%7E", "~"),
                url_encoded,
            ]);
        }
    }
    if secret.len() >= UNMISTAKABLE {
        spellings.push(BASE64_STANDARD.encode(secret));
        // Inside a longer text, its base64 depends on where in a group of three bytes it starts.
        let shifted = (0..3).map(|skip| head.as_bytes()[skip..].as_chunks::<3>().0.as_flattened());
        spellings.extend(shifted.filter(|bytes| bytes.len() >= 6).map(|bytes| BASE64_STANDARD.encode(bytes)));
    }
    spellings.sort_unstable();
    spellings.dedup();
    spellings
}

#[derive(Default)]
pub struct Secrets {
    sorted: Vec<Box<[u8]>>,
    /// Those of them that are of a secret longer than [`LONGEST`].
    endless: Vec<Box<[u8]>>,
    /// Says of most places in a text that no secret starts there. Its length is a power of two.
    starts: Vec<bool>,
}

impl Secrets {
    pub fn new(secrets: &[impl AsRef<str>]) -> Self {
        let spelt = |longer_than: usize| {
            let secrets = secrets.iter().map(AsRef::as_ref).filter(|secret| secret.len() > longer_than);
            let mut sorted: Vec<Box<[u8]>> = secrets.flat_map(spellings).map(|text| text.into_bytes().into()).collect();
            sorted.sort_unstable();
            sorted.dedup();
            sorted
        };
        let (sorted, endless) = (spelt(0), spelt(LONGEST));
        let mut starts = vec![false; (sorted.len() * 256).next_power_of_two().min(1 << 20)];
        for index in sorted.iter().filter_map(|secret| slot(secret, starts.len())).collect::<Vec<_>>() {
            starts[index] = true;
        }
        Self { sorted, endless, starts }
    }

    /// Of values that are sensitive whatever they hold, such as a workspace's.
    pub fn of_values(values: &[String]) -> Self {
        let leaves: Vec<_> = values.iter().flat_map(|value| leaves::secrets_in(value)).collect();
        Self::new(&values.iter().chain(&leaves).filter_map(|value| distinctive(value)).collect::<Vec<_>>())
    }

    pub fn bytes(&self) -> usize {
        self.starts.len() + self.sorted.iter().chain(&self.endless).map(|secret| secret.len() + 32).sum::<usize>()
    }

    /// Borrowed if it held no secret.
    pub fn scrub<'a>(&self, text: &'a str) -> Cow<'a, str> {
        let (mut output, mut copied, mut at) = (String::new(), 0, 0);
        while !self.sorted.is_empty()
            && let Some(slot) = slot(&text.as_bytes()[at..], self.starts.len())
        {
            let Some(length) = self.starts[slot].then(|| match_at(&self.sorted, text, at)).flatten() else {
                at += 1;
                continue;
            };
            let length = match_at(&self.endless, text, at).map_or(length, |_| text.len() - at);
            if copied == 0 {
                output.reserve(text.len() - length + 16 * PLACEHOLDER.len());
            }
            // Secrets that overlap go as one.
            if at >= copied {
                output.extend([&text[copied..at], PLACEHOLDER]);
            }
            copied = copied.max(text.ceil_char_boundary(at + length));
            at += if length >= ENOUGH { length } else { 1 };
        }
        if copied == 0 { text.into() } else { (output + &text[copied..]).into() }
    }

    /// False only if no piece of `text` holds a secret. It is much faster than asking of each piece.
    pub(super) fn may_be_in(&self, text: &str) -> bool {
        let bytes = text.as_bytes();
        let is_start = |at: usize| {
            let ((shared, is_whole), with_next) = neighbours(&self.sorted, &bytes[at..]);
            is_whole || shared.max(with_next) >= SHORTEST
        };
        let is_likely = |start| slot(start, self.starts.len()).is_some_and(|slot| self.starts[slot]);
        !self.sorted.is_empty()
            && bytes.windows(SHORTEST).enumerate().any(|(at, start)| is_likely(start) && is_start(at))
    }

    pub fn scrub_in_place(&self, text: &mut String) {
        if let Cow::Owned(scrubbed) = self.scrub(text) {
            *text = scrubbed;
        }
    }

    pub fn scrub_value(&self, value: &mut Value) {
        match value {
            Value::String(text) => self.scrub_in_place(text),
            Value::Number(number) if self.scrub(&number.to_string()) == PLACEHOLDER => *value = PLACEHOLDER.into(),
            Value::Array(items) => items.iter_mut().for_each(|item| self.scrub_value(item)),
            Value::Object(members) => {
                members.values_mut().for_each(|member| self.scrub_value(member));
                let key = |key: String| if super::is_field_name(&key) { key } else { self.scrub(&key).into_owned() };
                *members = std::mem::take(members).into_iter().map(|(name, member)| (key(name), member)).collect();
            }
            _ => {}
        }
    }
}

/// The length of the longest secret that starts at `at`.
fn match_at(sorted: &[Box<[u8]>], text: &str, at: usize) -> Option<usize> {
    let bytes = text.as_bytes();
    let is_word_at =
        |index: Option<usize>| index.and_then(|index| bytes.get(index)).is_some_and(u8::is_ascii_alphanumeric);
    let mut rest = &bytes[at..];
    while rest.len() >= SHORTEST {
        let ((shared, is_whole), with_next) = neighbours(sorted, rest);
        if shared.max(with_next) >= ENOUGH {
            return Some(shared.max(with_next));
        }
        if is_whole && (shared >= UNMISTAKABLE || !(is_word_at(at.checked_sub(1)) || is_word_at(Some(at + shared)))) {
            return Some(shared);
        }
        // Any other secret that the text starts with is a start of this one too.
        rest = &rest[..shared - usize::from(is_whole)];
    }
    None
}

/// How much `text` shares with the secret that sorts at or before it (and whether that is all
/// of the secret), and with the one after.
fn neighbours(sorted: &[Box<[u8]>], text: &[u8]) -> ((usize, bool), usize) {
    let shared = |secret: &[u8]| secret.iter().zip(text).take_while(|(a, b)| a == b).count();
    let next = sorted.partition_point(|secret| **secret <= *text);
    let before = sorted[..next].last().map_or((0, false), |secret| (shared(secret), text.starts_with(secret)));
    (before, sorted.get(next).map_or(0, |secret| shared(secret)))
}

fn slot(text: &[u8], slots: usize) -> Option<usize> {
    let start = u32::from_le_bytes(*text.first_chunk::<SHORTEST>()?);
    Some((start.wrapping_mul(0x9e37_79b1) >> 12) as usize & (slots - 1))
}
