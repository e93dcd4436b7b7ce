//! The fields of a form. One list of them draws the form and reads it back.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use runtask_engine::Error;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Text,
    Area,
    /// Never shown again. Left blank, it stays as it is.
    Secret,
    /// Blank is null.
    Number,
    Check,
    /// One of its options; a blank one is null.
    Choice,
    /// The same, where the options are numbers.
    NumberChoice,
    /// Any of its options.
    Choices,
    /// A time in UTC; blank is null.
    Time,
    File,
    Hidden,
}

#[derive(Clone, Copy)]
pub(crate) struct Field {
    /// A dot nests it.
    pub(super) name: &'static str,
    pub(super) label: &'static str,
    pub(super) kind: Kind,
    pub(super) hint: &'static str,
    pub(super) is_required: bool,
    pub(super) is_part: bool,
}

impl Field {
    pub(crate) const fn new(kind: Kind, name: &'static str, label: &'static str) -> Self {
        Self { name, label, kind, hint: "", is_required: false, is_part: false }
    }

    pub(crate) const fn hint(self, hint: &'static str) -> Self {
        Self { hint, ..self }
    }

    pub(crate) const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    /// Its group is one value, which is sent whole when any part of it has changed.
    pub(crate) const fn part(self) -> Self {
        Self { is_part: true, ..self }
    }

    /// Stands for `values`, and is the same once a browser has shown them and sent them back untouched.
    pub(super) fn mark<'a>(&self, values: impl Iterator<Item = &'a str>) -> String {
        let as_sent = |text: &str| match self.kind {
            Kind::Check => "on".to_owned(),
            Kind::Area => text.replace("\r\n", "\n").replace('\r', "\n"),
            _ => text.replace(['\r', '\n'], ""),
        };
        let values: BTreeSet<_> = values.filter(|text| !text.is_empty()).map(as_sent).collect();
        format!("{:x}", BuildHasherDefault::<DefaultHasher>::new().hash_one((self.name, values)))
    }

    /// Errors start with the name of their field.
    pub(super) fn is_blamed_by(&self, error: &Error) -> bool {
        let message = error.to_string();
        let named = message.split([' ', ':', '[']).next().unwrap_or_default();
        named == self.name
            || self.name.rsplit('.').next() == Some(named)
            || self.name.strip_suffix(".id") == Some(named)
    }
}
