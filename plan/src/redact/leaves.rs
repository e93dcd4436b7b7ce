//! The values inside a secret that is itself a document: JSON, YAML, or lines of `NAME=value`.

use saphyr_parser::{Event, Parser};

use super::{looks, names};
use crate::json;

/// Longer YAML is read line by line, since its parser may take many times its size.
pub(super) const PARSED_BYTES: usize = 1 << 20;
/// How many documents deep one may stand inside another.
const NESTING: usize = 3;
/// Of one document, this many leaves that are named like a credential are looked for, and as many others.
const MOST_SOUGHT: usize = 10_000;

pub(super) struct Leaf<'a> {
    /// An item of a list has the list's.
    pub(super) key: &'a str,
    pub(super) value: &'a str,
}

impl Leaf<'_> {
    pub(super) fn is_credential(&self) -> bool {
        names::names_credential(self.key, self.value) || self.value.contains("PRIVATE KEY-----")
    }
}

/// False for most values, and quickly.
pub(super) fn may_be_document(text: &str) -> bool {
    text.contains([':', '=', '\n']) || text.trim_start().starts_with('[')
}

/// The leaves that are secrets in their own right. The others, such as a policy's name or a group's id, are what other
/// resources say too, even if they look like a token.
pub(super) fn secrets_in(text: &str) -> Vec<String> {
    sought(text, |leaf| leaf.is_credential())
}

/// The leaves that only their looks make out to be secrets.
pub(super) fn generated_in(text: &str) -> Vec<String> {
    sought(text, |leaf| looks::is_generated(leaf.value) && !leaf.is_credential())
}

fn sought(text: &str, is_sought: impl Fn(&Leaf<'_>) -> bool) -> Vec<String> {
    let mut found = Vec::new();
    each_leaf(text, &mut |leaf| {
        if found.len() < MOST_SOUGHT && is_sought(&leaf) {
            found.push(leaf.value.to_owned());
        }
    });
    found
}

pub(super) fn each_leaf(text: &str, visit: &mut dyn FnMut(Leaf<'_>)) {
    Reader { visit, nesting: 0 }.document(text);
}

struct Reader<'v> {
    visit: &'v mut dyn FnMut(Leaf<'_>),
    nesting: usize,
}

/// A mapping or a sequence of YAML that has not ended yet.
#[derive(Default)]
struct Open {
    is_mapping: bool,
    /// Of a mapping: None while its next key is awaited.
    key: Option<String>,
    name: String,
}

/// In `{name: DB_PASSWORD, value: …}`, the name is the value's key.
pub(super) fn key_of<'a>(key: &'a str, name: &'a str) -> &'a str {
    if key == "value" && !name.is_empty() { name } else { key }
}

/// Its end, which is what tells a credential. A long one would be read again for each item of its list.
fn short(key: &str) -> &str {
    &key[key.ceil_char_boundary(key.len().saturating_sub(100))..]
}

impl Reader<'_> {
    fn document(&mut self, text: &str) {
        if self.nesting == NESTING || !may_be_document(text) {
            return;
        }
        self.nesting += 1;
        let is_json =
            text.trim_start().starts_with(['{', '[']) && serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok();
        if is_json && let Ok(compact) = json::compacted(text) {
            self.json("", &compact);
        } else {
            let may_be_yaml = text.len() <= PARSED_BYTES && [": ", ":\n", ":\r", "- "].iter().any(|s| text.contains(s));
            let is_yaml = may_be_yaml && self.yaml(text);
            text.lines().for_each(|line| self.line(line, is_yaml));
        }
        self.nesting -= 1;
    }

    fn leaf(&mut self, key: &str, value: &str) {
        if !value.is_empty() {
            (self.visit)(Leaf { key: short(key), value });
        }
    }

    fn json(&mut self, key: &str, value: &str) {
        if !value.starts_with(['{', '[']) {
            let text = json::unquote(value).unwrap_or(value.into());
            self.leaf(key, &text);
            return self.document(&text);
        }
        let name = json::unquote(json::members(value, ["name"])[0]).unwrap_or_default();
        for (own, member) in json::entries(value) {
            self.json(key_of(&json::unquote(own).unwrap_or(key.into()), &name), member);
        }
    }

    /// Whether all of it is YAML. Aliases are not followed, since what they name is visited where it is written.
    fn yaml(&mut self, text: &str) -> bool {
        let mut open = Vec::<Open>::new();
        for event in Parser::new_from_str(text) {
            let Ok((event, _)) = event else { return false };
            match (event, open.last_mut()) {
                (Event::MappingStart(..), _) => open.push(Open { is_mapping: true, ..Open::default() }),
                (Event::SequenceStart(..), outer) => {
                    let key = outer.and_then(|outer| outer.key.clone());
                    open.push(Open { key: key.or(Some(String::new())), ..Open::default() });
                }
                (Event::Scalar(key, ..), Some(within @ Open { key: None, .. })) => {
                    within.key = Some(short(&key).into())
                }
                (Event::Scalar(value, ..), Some(within)) => {
                    let key = within.key.as_deref().unwrap_or_default();
                    self.leaf(key_of(key, &within.name), &value);
                    self.document(&value);
                    if key == "name" {
                        within.name = value.into();
                    }
                    within.key.take_if(|_| within.is_mapping);
                }
                (event @ (Event::MappingEnd | Event::SequenceEnd | Event::Alias(_)), _) => {
                    open.pop_if(|_| !matches!(event, Event::Alias(_)));
                    if let Some(within) = open.last_mut().filter(|within| within.is_mapping) {
                        // It was the key or the value.
                        within.key = within.key.is_none().then(String::new);
                    }
                }
                _ => {}
            }
        }
        true
    }

    fn line(&mut self, line: &str, is_yaml: bool) {
        if let Some((_, rest)) = line.split_once("://")
            && let Some((user, _)) = rest.split(['/', ' ']).next().and_then(|host| host.rsplit_once('@'))
            && let Some((_, password)) = user.split_once(':')
        {
            self.leaf("password", password);
        }
        // As in a connection string. A value may also have a `;` of its own.
        let parts = line.contains(';').then(|| line.split(';')).into_iter().flatten();
        for part in parts.chain([line]) {
            let pairs = [part.split_once('='), (!is_yaml).then(|| part.split_once(": ")).flatten()];
            for (before, value) in pairs.into_iter().flatten() {
                let key = before.split_whitespace().next_back().unwrap_or_default();
                self.leaf(unquoted(key), unquoted(value));
            }
        }
    }
}

fn unquoted(text: &str) -> &str {
    let text = text.trim();
    let inside = |quote: char| Some(text.strip_prefix(quote)?.rsplit_once(quote)?.0);
    inside('"').or_else(|| inside('\'')).unwrap_or(text)
}
