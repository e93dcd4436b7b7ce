//! Regular expressions and patterns of files, as far as Go reads them as our library does.

use regex_lite::{Captures, Regex};

use crate::value::{Kind, Outcome, Stop, Type, Value};

/// A search takes time in proportion to the product of the two lengths.
const MAX_WORK: usize = 50_000_000;
const MAX_PATTERN_BYTES: usize = 2_000;

/// For a search of `text`.
pub(super) fn compile(pattern: &str, text: &str) -> Outcome<Regex> {
    let differs = [
        "&&", "--", "~~", "\\<", "\\>", "\\b{", "\\B", "\\u", "\\U", "{,", "{ ", ", ", "++", "*+", "?+", "**", "}{",
        "}+", "}*",
    ];
    let mut groups = pattern.split("(?").skip(1);
    let is_same = groups.all(|group| [":", "P<", "i)", "m)", "s)"].iter().any(|start| group.starts_with(start)))
        && !differs.iter().any(|part| pattern.contains(part))
        && pattern.split(']').all(|part| part.matches('[').count() < 2)
        && pattern.len() <= MAX_PATTERN_BYTES
        && pattern.len().saturating_mul(text.len()) <= MAX_WORK
        && pattern.is_ascii()
        && text.is_ascii()
        && !text.contains('\u{b}');
    is_same.then(|| Regex::new(pattern).ok()).flatten().ok_or(Stop::CannotTell)
}

/// `regex` and `regexall`.
pub(super) fn find(pattern: &str, text: &str, is_all: bool) -> Outcome {
    let regex = compile(pattern, text)?;
    let names: Vec<_> = regex.capture_names().skip(1).collect();
    let group = |found: &Captures<'_>, at: usize| {
        found.get(at).map_or(Value::Null(Type::String), |it| Value::string(it.as_str()))
    };
    let value = |found: Captures<'_>| match names.iter().copied().collect::<Option<Vec<_>>>() {
        _ if names.is_empty() => Ok(group(&found, 0)),
        Some(names) => Ok(Value::object(names.into_iter().zip(1..).map(|(name, at)| (name, group(&found, at))))),
        None if names.iter().all(Option::is_none) => {
            Ok(Value::tuple((1..=names.len()).map(|at| group(&found, at)).collect()))
        }
        None => Err(Stop::CannotTell),
    };
    if !is_all {
        return value(regex.captures(text).ok_or(Stop::Fails)?);
    }
    let all = regex.captures_iter(text).map(value).collect::<Outcome<Vec<_>>>()?;
    match all.first().map(Value::type_of) {
        None if names.iter().any(Option::is_some) && names.contains(&None) => Err(Stop::CannotTell),
        item => Ok(Value::sequence(Kind::Uniform(item.unwrap_or(Type::Unknown)), all)),
    }
}

/// Splits a pattern of `fileset` into the folders that it starts with, and an expression for the rest.
pub(crate) fn glob(pattern: &str) -> Option<(&str, Regex)> {
    let fixed = pattern.find(['*', '?', '{']).unwrap_or(pattern.len());
    let (fixed, rest) = pattern.split_at(pattern[..fixed].rfind('/').map_or(0, |slash| slash + 1));
    if pattern.contains(['[', '\\']) || pattern.split('/').any(|name| matches!(name, "" | "." | "..")) {
        return None;
    }
    let (mut expression, mut names, mut depth) = ("(?s)^".to_owned(), rest.split('/').peekable(), 0);
    while let Some(name) = names.next() {
        let is_last = names.peek().is_none();
        if name == "**" {
            expression += if is_last { ".*" } else { "(?:.*/)?" };
            continue;
        }
        for c in name.chars() {
            depth += i32::from(c == '{') - i32::from(c == '}');
            expression += &match c {
                '*' => "[^/]*".to_owned(),
                '?' => "[^/]".to_owned(),
                '{' => "(?:".to_owned(),
                '}' => ")".to_owned(),
                ',' if depth > 0 => "|".to_owned(),
                c => regex_lite::escape(c.encode_utf8(&mut [0; 4])),
            };
        }
        if depth != 0 || name.contains("**") {
            return None;
        }
        expression += if is_last { "" } else { "/" };
    }
    Some((fixed, Regex::new(&(expression + "$")).ok()?))
}
