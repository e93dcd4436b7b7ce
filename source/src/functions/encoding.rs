//! JSON, Base64 and hashes.

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, SHA512, digest};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::value::{Doubts, Form, Outcome, Stop, Value};

/// Of the functions that have a twin for files, such as `sha256` and `filesha256`.
pub(crate) fn of_bytes(name: &str, bytes: &[u8]) -> Option<Value> {
    Some(Value::string(&match name {
        "base64" => BASE64_STANDARD.encode(bytes),
        "sha1" => hex::encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, bytes)),
        "sha256" => hex::encode(digest(&SHA256, bytes)),
        "sha512" => hex::encode(digest(&SHA512, bytes)),
        "base64sha256" => BASE64_STANDARD.encode(digest(&SHA256, bytes)),
        "base64sha512" => BASE64_STANDARD.encode(digest(&SHA512, bytes)),
        _ => return None,
    }))
}

pub(super) fn call(name: &str, arguments: &[Value], _: &Doubts) -> Outcome<Option<Value>> {
    let [argument] = arguments else { return Ok(None) };
    Ok(match name {
        "jsonencode" if argument.marks().has_hole => {
            Some(Value::hole(name, arguments, Form::Json { value: argument.clone(), is_by_meaning: false }))
        }
        "jsonencode" => {
            let mut text = String::new();
            argument.write_json(&mut text)?;
            Some(Value::string(&text))
        }
        "jsondecode" => Some(Value::parse_json(&argument.to_text()?)?),
        "base64encode" => of_bytes("base64", argument.to_text()?.as_bytes()),
        "base64decode" => {
            let bytes = BASE64_STANDARD.decode(&*argument.to_text()?).ok();
            Some(Value::string(&bytes.and_then(|bytes| String::from_utf8(bytes).ok()).ok_or(Stop::CannotTell)?))
        }
        "sha1" | "sha256" | "sha512" | "base64sha256" | "base64sha512" => {
            of_bytes(name, argument.to_text()?.as_bytes())
        }
        _ => None,
    })
}
