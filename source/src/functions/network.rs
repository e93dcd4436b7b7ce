//! Functions of IPv4 ranges.

use core::net::Ipv4Addr;

use crate::value::{Doubts, Outcome, Stop, Value};

/// The first address of a range, and the length of its prefix.
fn range(value: &Value) -> Outcome<(u64, u32)> {
    let text = value.to_text()?;
    let read = || {
        let (address, length) = text.split_once('/')?;
        let length = length.parse::<u32>().ok().filter(|parsed| *parsed <= 32 && parsed.to_string() == length)?;
        Some((u64::from(address.parse::<Ipv4Addr>().ok()?.to_bits()) >> (32 - length) << (32 - length), length))
    };
    read().ok_or(Stop::CannotTell)
}

fn below(value: &Value, limit: u64) -> Outcome<u64> {
    u64::try_from(value.to_whole()?).ok().filter(|number| *number < limit).ok_or(Stop::CannotTell)
}

pub(super) fn call(name: &str, arguments: &[Value], _: &Doubts) -> Outcome<Option<Value>> {
    let address = |bits: u64| Ipv4Addr::from_bits(bits as u32);
    Ok(Some(Value::string(&match (name, arguments) {
        ("cidrhost", [prefix, host]) => {
            let (first, length) = range(prefix)?;
            address(first + below(host, 1 << (32 - length))?).to_string()
        }
        ("cidrsubnet", [prefix, bits, number]) => {
            let (first, length) = range(prefix)?;
            let bits = below(bits, u64::from(33 - length))? as u32;
            format!("{}/{}", address(first + (below(number, 1 << bits)? << (32 - length - bits))), length + bits)
        }
        _ => return Ok(None),
    })))
}
