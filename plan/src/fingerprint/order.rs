//! Terraform lists the actions to invoke in the order in which it happened to plan them. The order in which it invokes
//! them is written in each one's trigger.

use std::borrow::Cow;

use crate::json::{self, members};

/// What to sort an item of `section` by. Items with the same keep their order, which then counts.
pub(crate) fn stable_place<'a>(section: &str, item: &'a str) -> [&'a str; 4] {
    let invocation = match section {
        "action_invocations" => item,
        "deferred_action_invocations" => members(item, ["action_invocation"])[0],
        _ => return [""; 4],
    };
    let [address, by_resource, by_command] =
        members(invocation, ["address", "lifecycle_action_trigger", "invoke_action_trigger"]);
    match (by_resource, by_command) {
        ("null", "null") => [""; 4],
        ("null", _) => ["", address, members(by_command, ["calling_resource_address"])[0], ""],
        _ => members(
            by_resource,
            ["triggering_resource_address", "action_trigger_event", "action_trigger_block_index", "actions_list_index"],
        ),
    }
}

/// The section, with its items in an order that is the same for each plan.
pub(super) fn stable<'a>(name: &str, section: &'a str) -> Cow<'a, str> {
    if !name.ends_with("action_invocations") || !section.starts_with('[') {
        return section.into();
    }
    let mut items: Vec<_> = json::entries(section).map(|(_, item)| item).collect();
    items.sort_by_cached_key(|item| stable_place(name, item));
    format!("[{}]", items.join(",")).into()
}
