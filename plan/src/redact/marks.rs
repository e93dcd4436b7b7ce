//! Finds, section by section, the values that Terraform marks as sensitive, and the addresses and
//! actions that must come through unchanged.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use serde_json::Value;

use super::encryption::each_possible_passphrase;
use super::flow::without_keys;
use super::names::Naming;
use super::raw::{Members, Raw};
use runtask_machine::{Error, Result};

/// What identifies a resource or says what happens to it.
const STRUCTURAL: [&str; 18] = [
    "action_reason",
    "actions",
    "address",
    "depends_on",
    "dependencies",
    "deposed",
    "format_version",
    "full_name",
    "index",
    "index_key",
    "mode",
    "module_address",
    "name",
    "previous_address",
    "provider_config_key",
    "provider_name",
    "terraform_version",
    "type",
];

/// Where one value is of several kinds, the first holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kind {
    /// Replaced, and looked for everywhere else.
    Marked,
    /// Replaced: it may hold anything.
    Opaque,
    Kept,
}

pub(super) struct Span {
    start: u32,
    end: u32,
    pub(super) kind: Kind,
}

impl Span {
    pub(super) fn range(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// In the order of the document, and each before those inside it.
pub(super) fn find(document: &str) -> Result<(Vec<Span>, MarkedArguments)> {
    if u32::try_from(document.len()).is_err() {
        return Err(Error::too_large("the document is too large to be redacted"));
    }
    let mut finder = Finder { document, ..Finder::default() };
    finder.root(Raw(document));
    let mut spans = finder.spans;
    spans.sort_unstable_by_key(|span| (span.start, std::cmp::Reverse(span.end), span.kind));
    spans.dedup_by_key(|span| span.range());
    Ok((spans, finder.marked_arguments))
}

/// For each resource type and name: the arguments that are marked in some instance.
pub(super) type MarkedArguments = HashMap<String, HashSet<String>>;

/// A resource instance or an output stands in several sections, and each may have marks that another lacks. What is
/// sensitive in one is hidden in all, as Terraform hides both sides of a change: the old value of what has just been
/// marked is a secret too.
#[derive(Default)]
struct Copies<'a> {
    values: Vec<Raw<'a>>,
    /// Those that mark anything, each once.
    masks: Vec<Raw<'a>>,
}

/// A resource's instances, as they will be. Those that are deleted, as they were.
#[derive(Default)]
pub(super) struct Instances<'a> {
    pub(super) values: Vec<Raw<'a>>,
    pub(super) is_created: bool,
}

#[derive(Default)]
pub(super) struct Finder<'a> {
    document: &'a str,
    spans: Vec<Span>,
    pub(super) marked_arguments: MarkedArguments,
    /// By quoted address and deposed key.
    resources: HashMap<[&'a str; 2], Copies<'a>>,
    /// The root module's, by name.
    outputs: HashMap<String, Copies<'a>>,
    /// By address without keys.
    pub(super) instances: HashMap<String, Instances<'a>>,
    /// Each resource's `expressions`, by the same.
    pub(super) configured: HashMap<String, Raw<'a>>,
}

impl<'a> Copies<'a> {
    fn add(&mut self, values: impl IntoIterator<Item = Raw<'a>>, masks: impl IntoIterator<Item = Raw<'a>>) {
        self.values.extend(values.into_iter().filter(|value| !value.is_null()));
        for mask in masks.into_iter().filter(|mask| mask.0.contains("true")) {
            if self.masks.last().is_none_or(|last| last.0 != mask.0) {
                self.masks.push(mask);
            }
        }
    }

    fn marked_parts(&self) -> Vec<Raw<'a>> {
        let mut parts = Vec::new();
        let mut mask = Value::Null;
        self.masks.iter().for_each(|own| merge(&mut mask, own.parse()));
        self.values.iter().for_each(|value| each_masked(*value, &mask, false, &mut |part| parts.push(part)));
        parts
    }
}

impl<'a> Finder<'a> {
    pub(super) fn span(&mut self, value: Raw<'a>, kind: Kind) {
        // A null is no secret, and scanners ask whether an argument is set.
        if !value.is_null() {
            let Range { start, end } = value.range_in(self.document);
            self.spans.push(Span { start: start as u32, end: end as u32, kind });
        }
    }

    /// The members of a part of the document's own structure, as opposed to a user's value.
    pub(super) fn structure(&mut self, object: Raw<'a>) -> Members<'a> {
        let members = object.members();
        for (_, value) in members.iter().filter(|(name, _)| STRUCTURAL.contains(name)) {
            self.span(value, Kind::Kept);
        }
        members
    }

    /// A plan, a state as `terraform show -json` prints it, or a state file.
    fn root(&mut self, document: Raw<'a>) {
        let root = self.structure(document);
        for section in ["resource_changes", "resource_drift"] {
            root.get(section).each_item(|_, resource| self.resource_change(resource));
        }
        root.get("deferred_changes")
            .each_item(|_, deferred| self.resource_change(deferred.members().get("resource_change")));
        for (name, change) in root.get("output_changes").members().iter() {
            let (values, masks) = sides(&self.structure(change));
            self.outputs.entry(name.to_owned()).or_default().add(values, masks);
        }
        root.get("action_invocations").each_item(|_, invocation| self.invocation(invocation));
        root.get("deferred_action_invocations")
            .each_item(|_, deferred| self.invocation(deferred.members().get("action_invocation")));
        let prior_state = self.structure(root.get("prior_state"));
        for values in [root.get("planned_values"), prior_state.get("values"), root.get("values")] {
            let values = values.members();
            self.outputs(values.get("outputs"));
            self.module_values(values.get("root_module"));
        }
        self.outputs(root.get("outputs"));
        root.get("resources").each_item(|_, resource| self.state_file_resource(resource));

        self.configuration(root.get("configuration"), root.get("variables"));
        // Most likely it is an ordinary value that is used through a local one, so it stays in the resources.
        each_possible_passphrase(&root, &mut |_, text| self.span(text, Kind::Opaque));
        self.mark_copies();
    }

    fn mark_copies(&mut self) {
        for part in std::mem::take(&mut self.outputs).values().flat_map(Copies::marked_parts) {
            self.span(part, Kind::Marked);
        }
        let (expressions, mut configured) = (std::mem::take(&mut self.configured), HashMap::new());
        for ([address, _], copies) in std::mem::take(&mut self.resources) {
            if copies.masks.is_empty() {
                continue;
            }
            let marked = copies.marked_parts();
            marked.iter().for_each(|part| self.span(*part, Kind::Marked));
            let arguments = configured
                .entry(without_keys(&Raw(address).string()))
                .or_insert_with_key(|resource| expressions.get(resource).map(|all| all.members()));
            self.echoes(&copies.values, &marked, arguments.as_ref());
        }
    }

    fn copies(&mut self, resource: &Members<'a>, deposed: &str) -> &mut Copies<'a> {
        self.resources.entry([resource.get("address").0, resource.get(deposed).0]).or_default()
    }

    /// An output of the root module that is declared sensitive.
    pub(super) fn sensitive_output(&mut self, name: &str) {
        self.outputs.entry(name.to_owned()).or_default().add([], [Raw("true")]);
    }

    fn invocation(&mut self, invocation: Raw<'a>) {
        let invocation = self.structure(invocation);
        let mask = invocation.get("config_sensitive").parse();
        each_masked(invocation.get("config_values"), &mask, false, &mut |part| self.span(part, Kind::Marked));
    }

    fn resource_change(&mut self, resource: Raw<'a>) {
        let resource = self.structure(resource);
        let change = self.structure(resource.get("change"));
        let (values @ [before, after], masks) = sides(&change);
        self.copies(&resource, "deposed").add(values, masks);
        masks.iter().for_each(|mask| self.note_marked_arguments(&resource, &mask.mask()));
        let instances = self.instances.entry(without_keys(&resource.get("address").string())).or_default();
        instances.values.push(if after.is_null() { before } else { after });
        instances.is_created |= change.get("actions").0.contains("\"create\"");
    }

    fn note_marked_arguments(&mut self, resource: &Members<'a>, mask: &Value) {
        for (argument, _) in mask.as_object().into_iter().flatten().filter(|(_, mask)| marks_any(mask)) {
            self.marked_arguments.entry(resource_key(resource)).or_default().insert(argument.clone());
        }
    }

    fn outputs(&mut self, outputs: Raw<'a>) {
        for (name, output) in outputs.members().iter() {
            let output = self.structure(output);
            self.outputs.entry(name.to_owned()).or_default().add([output.get("value")], [output.get("sensitive")]);
        }
    }

    fn module_values(&mut self, module: Raw<'a>) {
        let module = self.structure(module);
        module.get("resources").each_item(|_, resource| {
            let resource = self.structure(resource);
            self.copies(&resource, "deposed_key").add([resource.get("values")], [resource.get("sensitive_values")]);
        });
        module.get("child_modules").each_item(|_, child| self.module_values(child));
    }

    fn state_file_resource(&mut self, resource: Raw<'a>) {
        let resource = self.structure(resource);
        self.span(resource.get("module"), Kind::Kept);
        self.span(resource.get("provider"), Kind::Kept);
        let naming = Naming::of_resource(&resource.get("type").string());
        resource.get("instances").each_item(|_, instance| {
            let instance = self.structure(instance);
            // The provider's own notes, in base64.
            self.span(instance.get("private"), Kind::Opaque);
            let (attributes, mut mask, mut marked) = (instance.get("attributes"), Value::Null, Vec::new());
            instance.get("sensitive_attributes").each_item(|_, path| merge(&mut mask, mask_of_path(&path.parse())));
            each_masked(attributes, &mask, true, &mut |part| marked.push(part));
            marked.iter().for_each(|part| self.span(*part, Kind::Marked));
            self.echoes(&[attributes], &marked, None);
            self.named_in_value(instance.get("attributes"), naming);
        });
    }
}

/// A change's values before and after, and their masks.
fn sides<'a>(change: &Members<'a>) -> ([Raw<'a>; 2], [Raw<'a>; 2]) {
    let get = |name| change.get(name);
    (["before", "after"].map(get), ["before_sensitive", "after_sensitive"].map(get))
}

/// Makes `all` mark what `mask` does too. Where the two have different shapes, it marks the whole. Of `mask`, only
/// what leads to a mark is taken.
pub(super) fn merge(all: &mut Value, mask: Value) {
    match (&mut *all, mask) {
        (_, mask) if !marks_any(&mask) => {}
        (Value::Null, mask @ (Value::Object(_) | Value::Array(_))) => {
            *all = if mask.is_object() { Value::Object(Default::default()) } else { Value::Array(Vec::new()) };
            merge(all, mask);
        }
        (Value::Object(all), Value::Object(masks)) => {
            for (name, mask) in masks.into_iter().filter(|(_, mask)| marks_any(mask)) {
                merge(all.entry(name).or_insert(Value::Null), mask);
            }
        }
        (Value::Array(all), Value::Array(masks)) => {
            all.resize(all.len().max(masks.len()), Value::Null);
            all.iter_mut().zip(masks).for_each(|(all, mask)| merge(all, mask));
        }
        _ => *all = true.into(),
    }
}

/// A mask has the shape of its value, with `true` where that is sensitive. In a state file, a
/// value whose type the schema leaves open is `wrapped` as `{"value": …, "type": …}`.
pub(super) fn each_masked<'a>(value: Raw<'a>, mask: &Value, wrapped: bool, visit: &mut impl FnMut(Raw<'a>)) {
    if !marks_any(mask) {
        return;
    }
    let members = value.members();
    if wrapped && members.are_exactly(&["type", "value"]) {
        // A mask with a `value` of its own may be meant for either.
        let is_ambiguous = mask.get("value").is_some();
        each_masked(members.get("value"), mask, !is_ambiguous, visit);
        if !is_ambiguous {
            return;
        }
    }
    match (mask, value.0.as_bytes().first()) {
        (Value::Object(masks), Some(b'{')) => {
            masks.iter().for_each(|(name, mask)| each_masked(members.get(name), mask, wrapped, visit))
        }
        (Value::Array(_), Some(b'[')) => value.each_item(|index, item| each_masked(item, &mask[index], wrapped, visit)),
        (Value::Object(masks), Some(b'[')) if masks.keys().all(|index| index.parse::<usize>().is_ok()) => {
            value.each_item(|index, item| each_masked(item, &mask[index.to_string()], wrapped, visit));
        }
        // Marked whole, or in a part that cannot be told.
        _ => visit(value),
    }
}

pub(super) fn resource_key(resource: &Members<'_>) -> String {
    format!("{}.{}", resource.get("type").string(), resource.get("name").string())
}

fn marks_any(mask: &Value) -> bool {
    match mask {
        Value::Bool(is_marked) => *is_marked,
        Value::Array(masks) => masks.iter().any(marks_any),
        Value::Object(masks) => masks.values().any(marks_any),
        _ => false,
    }
}

/// A state file lists paths, such as `[{"type": "get_attr", "value": "tags"}, {"type": "index", "value": {"value": "a"}}]`.
/// The mask ends at a step that cannot be followed, as into a set.
fn mask_of_path(path: &Value) -> Value {
    let steps = path.as_array().into_iter().flatten().map_while(|step| {
        match step["value"].get("value").unwrap_or(&step["value"]) {
            Value::String(name) => Some(name.clone()),
            Value::Number(index) => Some(index.to_string()),
            _ => None,
        }
    });
    mask_at(&steps.collect::<Vec<_>>(), true.into())
}

/// The mask of a value that has `mask` at the end of `steps`. One that would be too deep ends early, and marks more.
pub(super) fn mask_at(steps: &[String], mask: Value) -> Value {
    const STEPS: usize = 20;
    let mask = if steps.len() > STEPS { true.into() } else { mask };
    steps.iter().take(STEPS).rev().fold(mask, |mask, step| Value::Object([(step.clone(), mask)].into_iter().collect()))
}
