//! Walks compact JSON without building a tree of it.

use std::borrow::Cow;
use std::ops::Range;

use crate::json;

/// A value as a slice of the document. A missing one reads as null.
#[derive(Clone, Copy)]
pub(super) struct Raw<'a>(pub(super) &'a str);

/// By name. Of two with one name the later counts, as in every JSON reader.
pub(super) struct Members<'a>(Vec<(Cow<'a, str>, Raw<'a>)>);

impl<'a> Raw<'a> {
    pub(super) fn is_null(self) -> bool {
        self.0 == "null"
    }

    /// It must be a part of `document`.
    pub(super) fn range_in(self, document: &str) -> Range<usize> {
        let start = self.0.as_ptr().addr() - document.as_ptr().addr();
        start..start + self.0.len()
    }

    pub(super) fn is_true(self) -> bool {
        self.0 == "true"
    }

    pub(super) fn is_empty(self) -> bool {
        matches!(self.0, "\"\"" | "[]" | "{}")
    }

    pub(super) fn is_switch(self) -> bool {
        matches!(self.0, "true" | "false")
    }

    pub(super) fn string(self) -> Cow<'a, str> {
        json::unquote(self.0).unwrap_or_default()
    }

    pub(super) fn parse(self) -> serde_json::Value {
        serde_json::from_str(self.0).unwrap_or_default()
    }

    /// Null if it marks nothing, as most do.
    pub(super) fn mask(self) -> serde_json::Value {
        if self.0.contains("true") { self.parse() } else { serde_json::Value::Null }
    }

    /// Empty for anything but an object.
    pub(super) fn members(self) -> Members<'a> {
        let entries = json::entries(if self.0.starts_with('{') { self.0 } else { "" });
        let mut members: Vec<_> = entries.map(|(key, value)| (Raw(key).string(), Raw(value))).collect();
        members.reverse();
        members.sort_by(|(a, _), (b, _)| a.cmp(b));
        members.dedup_by(|(a, _), (b, _)| a == b);
        Members(members)
    }

    /// Visits an array's items, and nothing of anything else.
    pub(super) fn each_item(self, mut visit: impl FnMut(usize, Raw<'a>)) {
        let items = json::entries(if self.0.starts_with('[') { self.0 } else { "" });
        items.enumerate().for_each(|(index, (_, item))| visit(index, Raw(item)));
    }
}

impl<'a> Members<'a> {
    pub(super) fn get(&self, name: &str) -> Raw<'a> {
        self.0.binary_search_by(|(own, _)| (**own).cmp(name)).map_or(Raw("null"), |at| self.0[at].1)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (&str, Raw<'a>)> {
        self.0.iter().map(|(name, value)| (&**name, *value))
    }

    pub(super) fn are_exactly(&self, sorted_names: &[&str]) -> bool {
        self.0.iter().map(|(name, _)| name).eq(sorted_names)
    }
}
