//! A provider may give a sensitive document back, unmarked and in another layout, as Helm's gives `values` back as JSON
//! in `metadata`. Such an echo is the secret again, and is hidden whole. So is a text there that quotes a leaf
//! which looks like a token.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use super::leaves::{PARSED_BYTES, each_leaf, generated_in};
use super::marks::{Finder, Kind};
use super::raw::{Members, Raw};
use super::secrets::{Secrets, distinctive};
use crate::json;

/// With more sensitive documents than this in one resource, or with a very long one, none is compared. Every document
/// that the provider has filled in then counts as an echo.
const MOST_COMPARED: usize = 64;

/// The leaves of one resource's sensitive documents.
#[derive(Default)]
struct Leaves {
    hasher: RandomState,
    /// By the hash of a leaf's key and value: a bit for each document that has it.
    holders: HashMap<u64, u64>,
    /// How many different leaves each document has.
    counts: Vec<usize>,
}

impl Leaves {
    fn of(documents: &BTreeSet<&str>) -> Option<Self> {
        if documents.len() > MOST_COMPARED || documents.iter().map(|text| text.len()).sum::<usize>() > PARSED_BYTES {
            return None;
        }
        let mut leaves = Self::default();
        for (number, document) in documents.iter().enumerate() {
            let mut count = 0;
            each_leaf(&Raw(document).string(), &mut |leaf| {
                let holders = leaves.holders.entry(leaves.hasher.hash_one((leaf.key, leaf.value))).or_default();
                count += usize::from(*holders >> number & 1 == 0);
                *holders |= 1 << number;
            });
            leaves.counts.push(count);
        }
        Some(leaves)
    }

    /// Whether `text` has one of their credentials, or most of the leaves of one of them.
    fn are_in(&self, text: &str) -> bool {
        let (mut shared, mut has_credential) = (HashSet::new(), false);
        each_leaf(text, &mut |leaf| {
            let hash = self.hasher.hash_one((leaf.key, leaf.value));
            if self.holders.contains_key(&hash) {
                shared.insert(hash);
                has_credential |= leaf.is_credential();
            }
        });
        let shared_with = |number: usize| shared.iter().filter(|hash| self.holders[*hash] >> number & 1 == 1).count();
        has_credential || self.counts.iter().enumerate().any(|(number, count)| 2 * shared_with(number) > *count)
    }
}

fn strings(value: Raw<'_>) -> impl Iterator<Item = &str> {
    let strings = json::scalars(value.0).filter(|scalar| scalar.is_string && !scalar.is_key);
    strings.map(move |scalar| &value.0[scalar.range])
}

/// Whether a string is laid out as JSON or in several lines, or has a `key: value`.
fn is_document(literal: &str) -> bool {
    ["\\n", ": ", "\\\":"].iter().any(|sign| literal.contains(sign))
}

fn tokens_in(documents: &BTreeSet<&str>) -> Secrets {
    let leaves: Vec<_> = documents.iter().flat_map(|document| generated_in(&Raw(document).string())).collect();
    Secrets::new(&leaves.iter().filter_map(|leaf| distinctive(leaf)).collect::<Vec<_>>())
}

impl<'a> Finder<'a> {
    /// `values` are those of one resource instance, and `marked` their sensitive parts. Terraform marks what is
    /// `configured` from a secret, so only the other attributes can be echoes.
    pub(super) fn echoes(&mut self, values: &[Raw<'a>], marked: &[Raw<'a>], configured: Option<&Members<'a>>) {
        let sensitive: BTreeSet<_> =
            marked.iter().flat_map(|part| strings(*part)).filter(|literal| is_document(literal)).collect();
        if sensitive.is_empty() {
            return;
        }
        let (mut leaves, tokens) = (None, tokens_in(&sensitive));
        for value in values {
            let attributes = value.members();
            let filled_in = attributes.iter().filter(|(name, _)| configured.is_none_or(|set| set.get(name).is_null()));
            for literal in filled_in.flat_map(|(_, value)| strings(value)).filter(|text| !sensitive.contains(text)) {
                let text = Raw(literal).string();
                let is_echo = is_document(literal) && {
                    let leaves = leaves.get_or_insert_with(|| Leaves::of(&sensitive));
                    leaves.as_ref().is_none_or(|leaves| leaves.are_in(&text))
                };
                if is_echo || matches!(tokens.scrub(&text), Cow::Owned(_)) {
                    self.span(Raw(literal), Kind::Marked);
                }
            }
        }
    }
}
