//! Strings: CEL's own functions and its string extension. Positions count characters.

use super::Style::{Either, Method};
use super::{Function, Pattern, function, made};
use crate::meter::{Halt, Meter, Step};
use crate::value::Value::{self, Bool, Int, List, Text};

pub(super) const ALL: &[Function] = &[
    function("contains", Method, (2, 2), |of, meter| tested(of, meter, |text, part| text.contains(part))),
    function("startsWith", Method, (2, 2), |of, meter| tested(of, meter, |text, part| text.starts_with(part))),
    function("endsWith", Method, (2, 2), |of, meter| tested(of, meter, |text, part| text.ends_with(part))),
    function("matches", Either, (2, 2), |of, meter| {
        let [text, Text(pattern)] = of else { return Ok(None) };
        Pattern::new(pattern, meter)?.is_in(text, meter).map(|found| Some(Bool(found)))
    }),
    function("lowerAscii", Method, (1, 1), |of, meter| changed(of, meter, str::to_ascii_lowercase)),
    function("upperAscii", Method, (1, 1), |of, meter| changed(of, meter, str::to_ascii_uppercase)),
    function("trim", Method, (1, 1), |of, meter| changed(of, meter, |text| text.trim().to_owned())),
    function("charAt", Method, (2, 2), |of, meter| {
        let [Text(text), Int(at)] = of else { return Ok(None) };
        let rest = &text[offset(text, *at, meter)?..];
        Ok(Some(Text(text.part(&rest[..rest.ceil_char_boundary(1)]))))
    }),
    function("substring", Method, (2, 3), |of, meter| {
        let (text, start, end) = match of {
            [Text(text), Int(start)] => (text, offset(text, *start, meter)?, text.len()),
            [Text(text), Int(start), Int(end)] => (text, offset(text, *start, meter)?, offset(text, *end, meter)?),
            _ => return Ok(None),
        };
        let part = text.get(start..end).ok_or_else(|| Halt::fault("the start is after the end"))?;
        Ok(Some(Text(text.part(part))))
    }),
    function("indexOf", Method, (2, 3), |of, meter| {
        searched(of, meter, |text, part, from| Some(from.unwrap_or(0) + text[from.unwrap_or(0)..].find(part)?))
    }),
    function("lastIndexOf", Method, (2, 3), |of, meter| {
        searched(of, meter, |text, part, from| {
            text[..text.floor_char_boundary(from.unwrap_or(text.len()) + part.len())].rfind(part)
        })
    }),
    function("replace", Method, (3, 4), |of, meter| {
        let [Text(text), Text(old), Text(new), rest @ ..] = of else { return Ok(None) };
        let Some(most) = limit(rest) else { return Ok(None) };
        meter.read(text.len() + old.len())?;
        let count = text.matches(&**old).take(most).count();
        meter.allocate(count.saturating_mul(new.len() + 16).saturating_add(text.len()))?;
        Ok(Some(Value::text(text.replacen(&**old, new, most))))
    }),
    function("split", Method, (2, 3), |of, meter| {
        let [Text(text), Text(separator), rest @ ..] = of else { return Ok(None) };
        let Some(most) = limit(rest) else { return Ok(None) };
        meter.read(text.len() + separator.len())?;
        let part = |part: &str| meter.allocate_values(1).map(|()| Text(text.part(part)));
        let parts = if text.is_empty() {
            std::iter::once("").take(most).map(part).collect()
        } else if separator.is_empty() {
            // Between characters. Rust would add an empty part at each end.
            let parts = text.splitn(most.saturating_add(1), "").filter(|part| most > 0 && !part.is_empty());
            parts.map(part).collect::<Step<_>>()
        } else {
            text.splitn(most, &**separator).map(part).collect()
        };
        Ok(Some(List(parts?)))
    }),
    function("join", Method, (1, 2), |of, meter| {
        let (items, separator) = match of {
            [List(items)] => (items, ""),
            [List(items), Text(separator)] => (items, &**separator),
            _ => return Ok(None),
        };
        let mut parts = Vec::new();
        for item in items.iter() {
            let Text(text) = item.known(meter)? else { return Err(Halt::fault("`join` takes a list of strings")) };
            meter.allocate(text.len() + separator.len() + 32)?;
            parts.push(text);
        }
        Ok(Some(Value::text(parts.iter().map(|part| &**part).collect::<Vec<_>>().join(separator))))
    }),
];

fn tested(of: &[Value], meter: &mut Meter, test: fn(&str, &str) -> bool) -> Step<Option<Value>> {
    let [Text(text), Text(part)] = of else { return Ok(None) };
    meter.read(text.len()).map(|()| Some(Bool(part.len() <= text.len() && test(text, part))))
}

pub(super) fn changed(of: &[Value], meter: &mut Meter, change: fn(&str) -> String) -> Step<Option<Value>> {
    let [Text(text)] = of else { return Ok(None) };
    meter.read(text.len())?;
    made(change(text), meter)
}

/// `search` takes and gives offsets in bytes.
fn searched(
    of: &[Value],
    meter: &mut Meter,
    search: fn(&str, &str, Option<usize>) -> Option<usize>,
) -> Step<Option<Value>> {
    let (text, part, from) = match of {
        [Text(text), Text(part)] => (text, part, None),
        [Text(text), Text(part), Int(from)] => (text, part, Some(offset(text, *from, meter)?)),
        _ => return Ok(None),
    };
    meter.read(text.len() + part.len())?;
    Ok(Some(Int(search(text, part, from).map_or(-1, |at| text[..at].chars().count() as i64))))
}

/// In bytes, of the character at `position` or of the end.
fn offset(text: &str, position: i64, meter: &mut Meter) -> Step<usize> {
    meter.read(text.len())?;
    let mut offsets = text.char_indices().map(|(at, _)| at).chain([text.len()]);
    let found = usize::try_from(position).ok().and_then(|position| offsets.nth(position));
    found.ok_or_else(|| Halt::fault("the position is outside the string"))
}

/// A last argument that says how many at most. A negative one sets no limit.
fn limit(rest: &[Value]) -> Option<usize> {
    match rest {
        [] => Some(usize::MAX),
        [Int(most)] => Some(usize::try_from(*most).unwrap_or(usize::MAX)),
        _ => None,
    }
}
