//! Conftest's own JSON (`--output json`): an entry for each file and namespace.

use runtask_machine::Outcome;
use serde_json::Value;

use super::address::is_address;
use super::finding::{Finding, Resource, Severity, incomplete};
use super::{list, text};

pub(super) const TRACES: &[&str] = &["[{\"filename\":", "\"successes\":", "\"failures\":[{"];

/// It exits 0 when it is given a namespace that has no rules.
pub(super) const NO_RULES: &str = "Conftest evaluated no rule; check its --policy and --namespace";

/// Each list of an entry, the kind of rule that fills it, its severity, and whether it is suppressed.
const LISTS: [(&str, &str, Severity, bool); 4] = [
    ("failures", "deny", Severity::High, false),
    ("warnings", "warn", Severity::Medium, false),
    ("exceptions", "allow", Severity::Low, true),
    ("skipped", "skip", Severity::Low, true),
];

/// Whether any number of rules may have this id: one such as `main/deny`, unlike `main/deny_public`.
pub(super) fn is_shared(id: &str) -> bool {
    matches!(id.rsplit_once('/'), Some((_, "deny" | "violation" | "warn")))
}

pub(super) fn read(entries: &[Value]) -> Option<Vec<Outcome>> {
    let is_entry = |entry: &Value| {
        entry["filename"].is_string() && (entry.get("successes").is_some() || entry["failures"].is_array())
    };
    if !entries.iter().any(is_entry) {
        return None;
    }
    let mut outcomes = Vec::new();
    for entry in entries {
        if !is_entry(entry) || LISTS.iter().any(|(name, ..)| !entry[name].is_null() && !entry[name].is_array()) {
            outcomes.push(incomplete("A part of Conftest's report is not understood"));
        }
        for (name, kind, severity, is_suppressed) in LISTS {
            outcomes.extend(list(&entry[name]).iter().map(|one| outcome(entry, one, kind, severity, is_suppressed)));
        }
    }
    if outcomes.is_empty() && entries.iter().all(|entry| entry["successes"].as_u64().unwrap_or(0) == 0) {
        outcomes.push(incomplete(NO_RULES));
    }
    Some(outcomes)
}

fn outcome(entry: &Value, result: &Value, kind: &str, severity: Severity, is_suppressed: bool) -> Outcome {
    let metadata = &result["metadata"];
    let id = match text(&metadata["query"]).map(|query| query.strip_prefix("data.").unwrap_or(query)) {
        Some(rule) => rule.replace('.', "/"),
        None => format!("{}/{kind}", text(&entry["namespace"]).unwrap_or("main")),
    };
    let named = [metadata, &metadata["details"]].into_iter().flat_map(|owner| [&owner["resource"], &owner["address"]]);
    let addresses: Vec<_> = named.filter_map(text).filter(|name| is_address(name)).collect();
    let title = text(&result["msg"]).unwrap_or(&id);
    Finding {
        id: &id,
        is_id_shared: is_shared(&id),
        title,
        place: addresses.first().copied().or(text(&entry["filename"])),
        resource: Resource::among(addresses.iter().copied()),
        severity,
        paragraphs: vec![title],
        url: None,
        is_suppressed,
    }
    .outcome()
}
