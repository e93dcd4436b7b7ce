//! As much of protobuf as a plan file needs.

use anyhow::{Context, Result};

/// A message's fields by number, in their order. The numbers are those of Terraform's and OpenTofu's planfile.proto.
pub(super) struct Message<'a>(Vec<(u64, Field<'a>)>);

#[derive(Clone, Copy)]
enum Field<'a> {
    Number(u64),
    Bytes(&'a [u8]),
}

impl<'a> Message<'a> {
    pub(super) fn read(mut bytes: &'a [u8]) -> Result<Self> {
        let mut fields = Vec::new();
        while !bytes.is_empty() {
            fields.push(field(&mut bytes).context("the plan file is damaged")?);
        }
        Ok(Self(fields))
    }

    /// Of a field that repeats.
    pub(super) fn all(&self, number: u64) -> impl Iterator<Item = &'a [u8]> {
        self.0.iter().filter_map(move |field| match *field {
            (own, Field::Bytes(bytes)) if own == number => Some(bytes),
            _ => None,
        })
    }

    pub(super) fn bytes(&self, number: u64) -> Option<&'a [u8]> {
        self.all(number).last()
    }

    /// Empty if it is absent.
    pub(super) fn text(&self, number: u64) -> &'a str {
        self.bytes(number).and_then(|bytes| str::from_utf8(bytes).ok()).unwrap_or_default()
    }

    pub(super) fn number(&self, number: u64) -> Option<u64> {
        self.0.iter().rev().find_map(|field| match *field {
            (own, Field::Number(value)) if own == number => Some(value),
            _ => None,
        })
    }

    /// Empty if it is absent.
    pub(super) fn message(&self, number: u64) -> Result<Self> {
        Self::read(self.bytes(number).unwrap_or_default())
    }
}

fn field<'a>(message: &mut &'a [u8]) -> Option<(u64, Field<'a>)> {
    let tag = varint(message)?;
    let length = match tag & 7 {
        0 => return Some((tag >> 3, Field::Number(varint(message)?))),
        1 => 8,
        2 => usize::try_from(varint(message)?).ok()?,
        5 => 4,
        _ => return None,
    };
    Some((tag >> 3, Field::Bytes(message.split_off(..length)?)))
}

fn varint(message: &mut &[u8]) -> Option<u64> {
    let last = message.iter().take(10).position(|byte| byte & 0x80 == 0)?;
    Some(message.split_off(..=last)?.iter().rev().fold(0, |value, byte| value << 7 | u64::from(byte & 0x7f)))
}
