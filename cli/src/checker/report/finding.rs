//! A finding in any report's format, and the outcome that it becomes.

use runtask_machine::Tag;
use runtask_machine::{Level, Outcome};
use runtask_plan::shorten_between_words;

/// The id of an outcome which says that findings may be missing.
pub(crate) const INCOMPLETE: &str = "incomplete-scan";

/// Bytes of a message in an id. With the rest of the id, it must fit a waiver.
const MAX_ID_MESSAGE: usize = 700;

pub(crate) fn incomplete(why: &str) -> Outcome {
    finding(INCOMPLETE, shorten_between_words(why, 1_000), "High", Level::Error)
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Severity {
    Critical,
    High,
    Medium,
    Low,
    None,
}

/// The address of what a finding is about.
#[derive(Clone, Copy)]
pub(super) enum Resource<'a> {
    Only(&'a str),
    /// The finding may be about others too, or instead.
    First(&'a str),
}

impl<'a> Resource<'a> {
    pub(super) fn among(mut addresses: impl Iterator<Item = &'a str>) -> Option<Self> {
        let first = addresses.next()?;
        Some(if addresses.all(|other| other == first) { Self::Only(first) } else { Self::First(first) })
    }
}

pub(super) struct Finding<'a> {
    pub(super) id: &'a str,
    /// Other rules may have the same id, so its first paragraph must tell them apart.
    pub(super) is_id_shared: bool,
    /// Its first line is used.
    pub(super) title: &'a str,
    pub(super) place: Option<&'a str>,
    pub(super) resource: Option<Resource<'a>>,
    pub(super) severity: Severity,
    pub(super) paragraphs: Vec<&'a str>,
    pub(super) url: Option<&'a str>,
    pub(super) is_suppressed: bool,
}

impl Finding<'_> {
    pub(super) fn outcome(mut self) -> Outcome {
        let mut description = shorten_between_words(self.title.lines().next().unwrap_or_default(), 500);
        if let Some(place) = self.place {
            description += &format!(" ({})", shorten_between_words(place, 500));
        }
        let (severity, level) = match self.severity {
            Severity::Critical => ("Critical", Level::Error),
            Severity::High => ("High", Level::Error),
            Severity::Medium => ("Medium", Level::Warning),
            Severity::Low => ("Low", Level::Info),
            Severity::None => ("None", Level::None),
        };
        let mut outcome = finding(&shorten_between_words(self.id, 200), description, severity, level);
        if let Some(message) = self.paragraphs.first().filter(|message| self.is_id_shared && !message.is_empty()) {
            outcome.narrow_id(&self.id_suffix(message));
        }
        self.paragraphs.dedup();
        outcome.body = Some(shorten_between_words(&self.paragraphs.join("\n\n"), 8 << 10));
        outcome.url = self.url.filter(|url| url.len() <= 2_000).map(str::to_owned);
        let mut tag = |name: &str, label: &str, level| {
            outcome.tags.insert(name.to_owned(), vec![Tag { label: label.to_owned(), level }]);
        };
        if self.is_suppressed {
            tag("Status", "Suppressed", Level::Info);
        }
        if let Some(Resource::Only(address) | Resource::First(address)) = self.resource {
            tag("Resource", address, Level::None);
        }
        if let Some(Resource::First(_)) = self.resource {
            tag("Resource scope", "first of possibly several", Level::None);
        }
        outcome
    }

    /// The message as it is spelt, since redaction would not find a secret in a slug or a digest of it. Without the
    /// finding's own address, so that a rule has one id for all resources.
    fn id_suffix(&self, message: &str) -> String {
        let message = match self.resource {
            Some(Resource::Only(address)) => message.replace(address, "*"),
            _ => message.to_owned(),
        };
        let kept = shorten_between_words(message.split(char::is_control).next().unwrap_or_default(), MAX_ID_MESSAGE);
        if kept == message {
            return format!(": {kept}");
        }
        let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, message.as_bytes());
        format!(": {kept} #{:016x}", u64::from_be_bytes(digest.as_ref().first_chunk().copied().unwrap_or_default()))
    }
}

/// An outcome with a `Severity` tag.
pub(crate) fn finding(id: &str, description: String, severity: &str, level: Level) -> Outcome {
    let tags = [("Severity".to_owned(), vec![Tag { label: severity.to_owned(), level }])].into();
    Outcome { outcome_id: id.to_owned(), description, tags, ..Outcome::default() }
}
