//! Tells whether a JSON plan was made from a binary one, without Terraform.
//!
//! A timestamp has only seconds, and Terraform before 1.5 writes none. So every change is compared too, with its values.

use std::collections::HashMap;

use anyhow::{Result, bail, ensure};
use runtask_plan::json::{self, members};

use super::archive::field;
use super::protobuf::Message;
use super::value::{self, by_name};

/// Fields of `ResourceInstanceChange`.
const ADDRESS: u64 = 13;
const PREVIOUS_ADDRESS: u64 = 14;
const DEPOSED_KEY: u64 = 7;
const CHANGE: u64 = 9;

/// Fields of `Change`.
const ACTION: u64 = 1;
const VALUES: u64 = 2;
const IMPORTING: u64 = 5;

const NO_OP: u64 = 0;
const CREATE: u64 = 1;
const DELETE: u64 = 5;

/// Each action's number, and its words in the JSON. Terraform and OpenTofu give higher numbers to different actions.
const ACTIONS: [(u64, &str); 8] = [
    (NO_OP, r#"["no-op"]"#),
    (CREATE, r#"["create"]"#),
    (2, r#"["read"]"#),
    (3, r#"["update"]"#),
    (DELETE, r#"["delete"]"#),
    (6, r#"["delete","create"]"#),
    (7, r#"["create","delete"]"#),
    (8, r#"["forget"]"#),
];

/// The error names the first thing that differs, and quotes no value. `shown` is compact JSON.
pub(super) fn check(plan: &Message<'_>, shown: &str) -> Result<()> {
    let names = [
        "timestamp",
        "terraform_version",
        "complete",
        "resource_changes",
        "output_changes",
        "variables",
        "action_invocations",
    ];
    let [time, version, complete, resources, outputs, variables, invocations] = members(shown, names);
    ensure!(text(time) == plan.text(field::TIMESTAMP), "they were planned at different times");
    ensure!(text(version) == plan.text(field::VERSION), "they were planned by different versions");
    ensure!(
        complete == "null" || (complete == "true") == (plan.number(field::COMPLETE) == Some(1)),
        "only one of them is complete"
    );
    ensure!(
        json::entries(invocations).count() == plan.all(field::ACTION_INVOCATIONS).count(),
        "they invoke different actions"
    );
    check_resources(plan, resources)?;
    check_outputs(plan, outputs)?;
    check_variables(plan, variables)
}

fn text(literal: &str) -> String {
    json::unquote(literal).unwrap_or_default().into_owned()
}

fn check_resources(plan: &Message<'_>, shown: &str) -> Result<()> {
    let mut left = HashMap::new();
    for (_, resource) in json::entries(shown) {
        let [address, deposed, previous, change] =
            members(resource, ["address", "deposed", "previous_address", "change"]);
        let is_new = left.insert((text(address), text(deposed)), (text(previous), change)).is_none();
        ensure!(is_new, "the JSON has {} twice", text(address));
    }
    for resource in plan.all(field::RESOURCE_CHANGES) {
        let resource = Message::read(resource)?;
        let (address, change) = (address_of(&resource), resource.message(CHANGE)?);
        let Some((previous, shown)) = left.remove(&(address.clone(), resource.text(DEPOSED_KEY).to_owned())) else {
            // The JSON leaves out a data source that leaves the state.
            let is_left_out = is_data_source(&address) && change.number(ACTION) == Some(DELETE);
            ensure!(is_left_out, "only the binary plan has {address}");
            continue;
        };
        let is_same_move =
            [&*previous, resource.text(PREVIOUS_ADDRESS)].map(|from| if from == address { "" } else { from });
        ensure!(is_same_move[0] == is_same_move[1] && is_same_change(&change, shown)?, "they differ in {address}");
    }
    match left.keys().min() {
        Some((address, _)) => bail!("only the JSON has {address}"),
        None => Ok(()),
    }
}

/// Terraform before 1.1 writes an address in parts.
fn address_of(resource: &Message<'_>) -> String {
    if resource.bytes(ADDRESS).is_some() {
        return resource.text(ADDRESS).to_owned();
    }
    let mode = if resource.number(2) == Some(1) { "data" } else { "" };
    let steps = [resource.text(1), mode, resource.text(3), resource.text(4)];
    let key =
        resource.bytes(5).map(|_| json::quote(resource.text(5))).or(resource.number(6).map(|index| index.to_string()));
    let steps: Vec<_> = steps.into_iter().filter(|step| !step.is_empty()).collect();
    format!("{}{}", steps.join("."), key.map(|key| format!("[{key}]")).unwrap_or_default())
}

fn is_data_source(address: &str) -> bool {
    let address = runtask_plan::without_keys(address);
    let steps: Vec<_> = address.split('.').collect();
    // A managed resource has an even number of steps, even in a module that is named `data`.
    steps.len() % 2 == 1 && steps.iter().nth_back(2) == Some(&"data")
}

fn is_same_change(change: &Message<'_>, shown: &str) -> Result<bool> {
    let [actions, before, after, unknown, importing] =
        members(shown, ["actions", "before", "after", "after_unknown", "importing"]);
    let action = change.number(ACTION).unwrap_or(NO_OP);
    if ACTIONS.iter().any(|(number, words)| (*number == action) != (*words == actions)) {
        return Ok(false);
    }
    let [import_id] = members(importing, ["id"]);
    if change.bytes(IMPORTING).is_some() != (importing != "null")
        || change.message(IMPORTING)?.text(1) != text(import_id)
    {
        return Ok(false);
    }
    let values = change.all(VALUES).map(value::decode).collect::<Result<Vec<_>>>()?;
    Ok(match (action, &values[..]) {
        (_, [old, new]) => value::is_same(old, before, "") && value::is_same(new, after, unknown),
        (CREATE, [new]) => value::is_same(new, after, unknown),
        (_, [old]) => value::is_same(old, before, ""),
        // OpenTofu keeps no value of an ephemeral resource.
        (_, []) => before == "null" && after == "null",
        _ => false,
    })
}

fn check_outputs(plan: &Message<'_>, shown: &str) -> Result<()> {
    let mut left = by_name(shown);
    for output in plan.all(field::OUTPUT_CHANGES) {
        let output = Message::read(output)?;
        let name = output.text(1);
        let is_same = left.remove(name).map(|shown| is_same_change(&output.message(2)?, shown)).transpose()?;
        ensure!(is_same == Some(true), "they differ in the output {name}");
    }
    match left.keys().min() {
        Some(name) => bail!("only the JSON has the output {name}"),
        None => Ok(()),
    }
}

/// The JSON adds defaults, so it may have more.
fn check_variables(plan: &Message<'_>, shown: &str) -> Result<()> {
    let shown = by_name(shown);
    for variable in plan.all(field::VARIABLES) {
        let variable = Message::read(variable)?;
        let (name, own) = (variable.text(1), value::decode(variable.bytes(2).unwrap_or_default())?);
        let [value] = members(shown.get(name).unwrap_or(&"null"), ["value"]);
        ensure!(value::is_same(&own, value, ""), "they differ in the variable {name}");
    }
    Ok(())
}
