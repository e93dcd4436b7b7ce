//! Gets from a file as it was saved to the one JSON document in it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde::de::IgnoredAny;

use crate::{Error, Result};

pub(super) const HOW: &str = "use the output of `terraform show -json PLANFILE`";

pub(super) fn is_zip(file: &[u8]) -> bool {
    file.starts_with(b"PK\x03\x04")
}

/// The text of a file in UTF-8 or UTF-16, with or without a byte-order mark.
pub(super) fn decode(mut file: Vec<u8>, what: &str) -> Result<String> {
    if is_zip(&file) {
        return Err(Error::invalid(format!("this is a binary plan file, not JSON; {HOW}")));
    }
    if file.starts_with(b"\x1f\x8b") {
        return Err(Error::invalid(format!("the {what} is compressed with gzip; send it uncompressed")));
    }
    // JSON starts with an ASCII character, so a zero beside it gives UTF-16 away.
    let (encoding, mark) = match (Encoding::for_bom(&file), file.as_slice()) {
        (_, [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..]) => {
            return Err(Error::invalid(format!("the {what} is in UTF-32 or is not text; save it as UTF-8")));
        }
        (Some(marked), _) => marked,
        (None, [_, 0, ..]) => (UTF_16LE, 0),
        (None, [0, _, ..]) => (UTF_16BE, 0),
        (None, _) => (UTF_8, 0),
    };
    if encoding != UTF_8 {
        let text = encoding.decode_without_bom_handling_and_without_replacement(&file[mark..]);
        return text
            .map(String::from)
            .ok_or_else(|| Error::invalid(format!("the {what} is damaged UTF-16, or ends early")));
    }
    file.drain(..mark);
    String::from_utf8(file).map_err(|error| {
        if error.utf8_error().error_len().is_none() {
            return ends_early(what);
        }
        let good = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = good.iter().filter(|byte| **byte == b'\n').count() + 1;
        Error::invalid(format!(
            "the {what} is not UTF-8 or UTF-16 (line {line}, byte {}); save it as UTF-8",
            good.len()
        ))
    })
}

/// The JSON document, without the lines that the `setup-terraform` action's wrapper puts around it.
pub(super) fn find_json<'a>(text: &'a str, what: &str) -> Result<&'a str> {
    let is_wrapping = |line: &str| {
        let line = line.trim_start_matches('\u{feff}').trim();
        line.is_empty() || line.starts_with("[command]") || line.starts_with("::")
    };
    let wrapping = text.split_inclusive('\n').take_while(|line| is_wrapping(line));
    let (lines, bytes) = wrapping.fold((0, 0), |(lines, bytes), line| (lines + 1, bytes + line.len()));
    let rest = text[bytes..].trim_start_matches('\u{feff}');

    let mut documents = serde_json::Deserializer::from_str(rest).into_iter::<IgnoredAny>();
    match documents.next() {
        None => return Err(Error::invalid(format!("the {what} is empty; did the command that writes it fail?"))),
        Some(Err(error)) if error.is_eof() => return Err(ends_early(what)),
        Some(Err(_)) if !rest.trim_start().starts_with('{') => {
            let how = if what == "plan" { format!("; {HOW}") } else { String::new() };
            return Err(Error::invalid(format!("the {what} is not JSON (line {}){how}", lines + 1)));
        }
        Some(Err(error)) => {
            let message = error.to_string();
            let cause = message.split(" at line ").next().unwrap_or_default();
            let (line, column) = (lines + error.line(), error.column());
            return Err(Error::invalid(format!(
                "the {what} is not valid JSON: {cause} at line {line}, column {column}"
            )));
        }
        Some(Ok(_)) => {}
    }
    let (document, after) = rest.split_at(documents.byte_offset());
    if super::shape::is_log_line(document) {
        return Err(Error::invalid(format!("this is the log of `terraform plan -json`, not a {what}; {HOW}")));
    }
    if !after.lines().all(is_wrapping) {
        return Err(Error::invalid(format!(
            "the file goes on after the {what}'s JSON ends; it must hold one {what} alone"
        )));
    }
    Ok(document)
}

fn ends_early(what: &str) -> Error {
    Error::invalid(format!("the {what} ends early: the file was cut short"))
}
