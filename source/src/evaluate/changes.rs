//! Goes through all that a plan changes, for the outlines of its unknown values and one digest.

use runtask_plan::json::{self, entries};

use super::blocks::BLOCKS;
use super::{Evaluator, ModuleInstance, Scope, or_failure};
use crate::outline::{Outline, Placed, Step};
use crate::planned::{Key, Resource, marks_any};
use crate::value::{Entries, Value};

impl Evaluator<'_> {
    /// The value covers all that decides what the apply does, beyond the plan's own entries.
    pub(super) fn changes(&self) -> (Vec<Placed>, Value) {
        let (mut outlines, mut all) = (Vec::new(), Vec::new());
        for ((path, address), resource) in &self.planned.resources {
            if resource.deleted.is_empty() && !resource.live.values().any(|instance| instance.changes()) {
                continue;
            }
            let key = path.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(".");
            match self.instance(path) {
                Some(module) => all.extend(self.of_resource(&module, address, resource, &mut outlines)),
                // A module that has been removed has no configuration.
                None if resource.live.is_empty() && !self.has_files(&key) => {}
                None => all.push(Value::uncovered()),
            }
        }
        let Some(root) = self.instance(&[]) else { return (outlines, Value::uncovered()) };
        all.extend(self.planned.unknown_outputs.iter().map(|name| or_failure(self.output(&root, name))));
        all.push(self.of_settings());
        (outlines, Value::unknown("changes", &all))
    }

    fn has_files(&self, module: &str) -> bool {
        let folder = format!("tfconfig/m-{module}/");
        self.input.archive.range(folder.clone()..).next().is_some_and(|(path, _)| path.starts_with(&folder))
    }

    fn of_resource(
        &self,
        module: &ModuleInstance,
        address: &str,
        resource: &Resource<'_>,
        outlines: &mut Vec<Placed>,
    ) -> Vec<Value> {
        let Some(body) = module.module.resources.get(address) else { return Vec::new() };
        let mut all = Vec::new();
        for (key, instance) in resource.live.iter().filter(|(_, instance)| instance.changes()) {
            let settings = self.in_instance(module, address, body, key, |scope| self.settings(body, scope));
            let mut found = |path: &[Step], value: &Value| {
                let outline =
                    self.step(value.marks().size, || Ok(value.clone())).ok().as_ref().and_then(Outline::of_argument);
                outlines.extend(outline.map(|outline| Placed {
                    address: instance.address.clone(),
                    path: path.to_vec(),
                    outline,
                }));
            };
            place(&settings, [instance.unknown, instance.sensitive], &mut Vec::new(), &mut found);
            all.push(Value::unknown(&instance.address, &[settings]));
        }
        let provisioners =
            || body.blocks.iter().filter(|block| matches!(block.kind.as_str(), "provisioner" | "connection"));
        for key in resource.deleted.iter().filter(|_| provisioners().next().is_some()) {
            all.push(self.in_instance(module, address, body, key, |scope| {
                self.with_blocks(Entries::new(), provisioners(), scope)
            }));
        }
        all
    }

    /// Providers, actions and `removed` blocks, in each module that can have them. Their order in the files does not count.
    fn of_settings(&self) -> Value {
        let (mut all, mut paths) = (Vec::new(), vec![Vec::new()]);
        while let Some(path) = paths.pop() {
            let Some(module) = self.instance(&path) else { return Value::uncovered() };
            for block in &module.module.settings {
                let is_repeated = ["count", "for_each"].iter().any(|name| block.body.arguments.contains_key(*name));
                let settings = match is_repeated || path.iter().any(|(_, key)| *key != Key::None) {
                    true => self.give_up(format!("a {} block with several instances is not understood", block.kind)),
                    // Its `from` is an address, and no value.
                    false if block.kind == "removed" => {
                        self.with_blocks(Entries::new(), block.body.blocks.iter(), Scope::of(&module))
                    }
                    false => self.settings(&block.body, Scope::of(&module)),
                };
                let names = path.iter().map(|(name, _)| name).chain([&block.kind]).chain(&block.labels);
                all.push(Value::unknown("settings", &[Value::strings(names.map(String::as_str)), settings]));
            }
            for (name, body) in &module.module.calls {
                let is_repeated = ["count", "for_each"].iter().any(|name| body.arguments.contains_key(*name));
                paths
                    .push([&path[..], &[(name.clone(), if is_repeated { Key::Index(0) } else { Key::None })]].concat());
            }
        }
        all.sort_by_key(Value::digest);
        Value::unknown("all settings", &all)
    }
}

/// Finds the configured value for each place that the plan's mirrors mark as unknown and not as sensitive.
fn place<'m>(
    value: &Value,
    [unknown, sensitive]: [&'m str; 2],
    path: &mut Vec<Step>,
    found: &mut dyn FnMut(&[Step], &Value),
) {
    if unknown == "true" && !marks_any(sensitive) {
        return found(path, value);
    }
    if sensitive == "true" {
        return;
    }
    let name = |(at, (key, mirror)): (usize, (&str, &'m str))| {
        (
            if unknown.starts_with('[') { at.to_string() } else { json::unquote(key).unwrap_or_default().into_owned() },
            mirror,
        )
    };
    let sensitive: std::collections::HashMap<_, _> = entries(sensitive).enumerate().map(name).collect();
    let count = entries(unknown).count();
    for (name, mirror) in entries(unknown).enumerate().map(name).filter(|(_, mirror)| marks_any(mirror)) {
        let (step, inner) = match value {
            Value::Mapping(it) if unknown.starts_with('{') => {
                // Blocks are no outline themselves, since their provider adds defaults.
                let blocks = || it.items.get(&*format!("{BLOCKS}{name}")).filter(|_| mirror.starts_with('['));
                (Step::Key(name.clone()), it.items.get(name.as_str()).or_else(blocks))
            }
            // Several items may be those of a set, whose order in the plan is another.
            Value::Sequence(it) if unknown.starts_with('[') && count == 1 && it.items.len() == 1 => {
                (Step::Index(0), it.items.first())
            }
            _ => return,
        };
        if let Some(inner) = inner {
            path.push(step);
            place(inner, [mirror, sensitive.get(&name).unwrap_or(&"null")], path, found);
            path.pop();
        }
    }
}
