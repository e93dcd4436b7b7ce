//! What redaction hid that a scanner would have judged.

use std::collections::BTreeSet;

use runtask_machine::{Error, HiddenValues, Result, shorten};

use super::encryption::each_possible_passphrase;
use super::names::{Naming, has_credential_name};
use super::raw::{Members, Raw};

const NAMED: usize = 20;

/// Compares a plan's compact JSON before and after redaction.
pub fn hidden_values(whole: &str, redacted: &str) -> Result<Option<HiddenValues>> {
    let damaged = || Error::internal("a stored plan is damaged");
    if !whole.starts_with('{') || !redacted.starts_with('{') {
        return Err(damaged());
    }
    let roots = [whole, redacted].map(|plan| Raw(plan).members());
    let [whole, redacted] = roots.each_ref().map(|root| {
        let mut changes = Vec::new();
        root.get("resource_changes").each_item(|_, change| changes.push(change));
        changes
    });
    if whole.len() != redacted.len() {
        return Err(damaged());
    }
    let mut hidden = HiddenValues::default();
    for (whole, redacted) in whole.iter().zip(redacted).filter(|(whole, redacted)| whole.0 != redacted.0) {
        let (whole, redacted) = (whole.members(), redacted.members());
        let (change, shown_change) = (whole.get("change").members(), redacted.get("change").members());
        if !["\"create\"", "\"update\""].iter().any(|action| change.get("actions").0.contains(action)) {
            continue;
        }
        let naming = Naming::of_resource(&whole.get("type").string());
        let (after, shown) = (change.get("after").members(), shown_change.get("after").members());
        let shown_names: BTreeSet<_> = shown.iter().map(|(name, _)| name).collect();
        for (name, _) in after.iter().filter(|(name, value)| is_blinded(name, *value, shown.get(name), naming)) {
            hidden.count = hidden.count.saturating_add(1);
            if hidden.paths.len() < NAMED {
                let name = if shown_names.contains(name) || shown_names.is_empty() { name } else { super::PLACEHOLDER };
                hidden.paths.push(shorten(&format!("{}.{name}", redacted.get("address").string()), 300));
            }
        }
    }
    for name in guessed_variables(&roots[0], &roots[1]) {
        hidden.count = hidden.count.saturating_add(1);
        if hidden.paths.len() < NAMED {
            hidden.paths.push(shorten(&format!("var.{name}"), 300));
        }
    }
    Ok(Some(hidden).filter(|hidden| hidden.count > 0))
}

/// Those that are hidden only because they may be OpenTofu's passphrase.
fn guessed_variables(whole: &Members<'_>, redacted: &Members<'_>) -> Vec<String> {
    if whole.get("variables").0 == redacted.get("variables").0 {
        return Vec::new();
    }
    let (given, shown) = (whole.get("variables").members(), redacted.get("variables").members());
    let mut names = BTreeSet::new();
    each_possible_passphrase(whole, &mut |path, _| {
        if !names.contains(&path[0]) && !path.iter().any(|step| has_credential_name(step)) {
            names.insert(path[0].clone());
        }
    });
    let changed = names.into_iter().filter(|name| given.get(name).0 != shown.get(name).0);
    changed.map(|name| if shown.get(&name).is_null() { super::PLACEHOLDER.to_owned() } else { name }).collect()
}

/// Whether more is gone from the value than plain strings that are named like a credential.
fn is_blinded(name: &str, whole: Raw<'_>, shown: Raw<'_>, naming: Naming) -> bool {
    match (whole.0.as_bytes().first(), shown.0.as_bytes().first()) {
        _ if whole.0 == shown.0 => false,
        (Some(b'{'), Some(b'{')) => {
            let shown = shown.members();
            whole.members().iter().any(|(name, member)| is_blinded(name, member, shown.get(name), naming))
        }
        (Some(b'['), Some(b'[')) => {
            let (mut items, mut any) = (Vec::new(), false);
            shown.each_item(|_, item| items.push(item));
            whole.each_item(|index, item| {
                any |= items.get(index).is_none_or(|shown| is_blinded(name, item, *shown, naming))
            });
            any
        }
        (Some(b'"'), _) => {
            let text = whole.string();
            let is_document = text.trim_start().starts_with(['{', '['])
                && serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok();
            is_document || !naming.is_secret(&name.to_ascii_lowercase())
        }
        _ => true,
    }
}
