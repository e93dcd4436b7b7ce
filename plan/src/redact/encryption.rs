//! OpenTofu prints every variable, also the passphrase of its state encryption, and its JSON leaves the `encryption`
//! block out. So any long text in a variable may be that passphrase, unless the configuration shows another use of it.

use std::collections::HashSet;

use super::configuration::steps;
use super::looks;
use super::raw::{Members, Raw};
use crate::json;

/// OpenTofu refuses a shorter passphrase.
const SHORTEST_PASSPHRASE: usize = 16;

/// The JSON does not name the program that wrote it. OpenTofu encrypts from 1.7 on, and has no `applyable`.
fn may_be_of_opentofu(root: &Members<'_>, providers: Raw<'_>) -> bool {
    let version = root.get("terraform_version").string();
    let version: Vec<u32> = version.split('.').take(2).map_while(|number| number.parse().ok()).collect();
    providers.0.contains("\"registry.opentofu.org/") || (version[..] >= [1, 7][..] && root.get("applyable").is_null())
}

/// Collects the paths of the variables that a part of the root module refers to.
fn uses(part: Raw<'_>, found: &mut HashSet<Vec<String>>) {
    for (key, member) in json::entries(part.0) {
        match key {
            "\"constant_value\"" | "\"default\"" | "\"module\"" => {}
            "\"references\"" => {
                // `var.db.host` is followed by its start, `var.db`, which is no use of all of that.
                let mut last = Vec::new();
                Raw(member).each_item(|_, reference| {
                    let path = steps(&reference.string());
                    if path.first().is_some_and(|first| first == "var") && !last.starts_with(&path) {
                        found.insert(path[1..].to_vec());
                    }
                    last = path;
                });
            }
            _ => uses(Raw(member), found),
        }
    }
}

/// Takes a text and its path, which starts with the variable's name.
type Visit<'v, 'a> = &'v mut dyn FnMut(&[String], Raw<'a>);

pub(super) fn each_possible_passphrase<'a>(root: &Members<'a>, visit: Visit<'_, 'a>) {
    let (configuration, given) = (root.get("configuration").members(), root.get("variables").members());
    let (providers, module) = (configuration.get("provider_config"), configuration.get("root_module"));
    if given.iter().next().is_none() || !may_be_of_opentofu(root, providers) {
        return;
    }
    let (mut used, declared) = (HashSet::new(), module.members().get("variables").members());
    uses(module, &mut used);
    for (_, provider) in providers.members().iter() {
        if provider.members().get("module_address").is_null() {
            uses(provider, &mut used);
        }
    }
    for (name, variable) in given.iter() {
        let declaration = declared.get(name).members();
        // These are hidden already, and on no guess.
        if declaration.get("sensitive").is_true() || declaration.get("ephemeral").is_true() {
            continue;
        }
        for value in [variable.members().get("value"), declaration.get("default")] {
            unused_texts(value, &mut vec![name.to_owned()], &used, visit);
        }
    }
}

fn unused_texts<'a>(value: Raw<'a>, path: &mut Vec<String>, used: &HashSet<Vec<String>>, visit: Visit<'_, 'a>) {
    if value.0.len() < SHORTEST_PASSPHRASE + 2 || used.contains(path) {
        return;
    }
    if value.0.starts_with('"') && !looks::is_identifier(&value.string()) {
        visit(path, value);
    }
    for (index, (key, member)) in json::entries(value.0).enumerate() {
        path.push(json::unquote(key).map_or_else(|| index.to_string(), Into::into));
        unused_texts(Raw(member), path, used, visit);
        path.pop();
    }
}
