//! What the demo's scanner looks for in a plan.

use runtask_machine::Tag;
use runtask_machine::{Level, Outcome};
use serde::Deserialize;
use serde_json::Value;

use crate::checker::finding;

const WORLD: [&str; 4] = ["0.0.0.0/0", "::/0", "*", "Internet"];
/// Where AWS, Google Cloud and Azure name a rule's sources.
const SOURCES: [&str; 7] = [
    "cidr_blocks",
    "ipv6_cidr_blocks",
    "cidr_ipv4",
    "cidr_ipv6",
    "source_ranges",
    "source_address_prefix",
    "source_address_prefixes",
];

#[derive(Deserialize)]
pub(super) struct PlanChanges {
    resource_changes: Option<Vec<Resource>>,
}

#[derive(Deserialize)]
struct Resource {
    address: String,
    #[serde(rename = "type", default)]
    kind: String,
    change: Change,
}

#[derive(Deserialize)]
struct Change {
    #[serde(default)]
    after: Value,
}

/// The tag puts the finding beside its resource in the console.
fn about(resource: &Resource, mut outcome: Outcome) -> Outcome {
    outcome.tags.insert("Resource".to_owned(), vec![Tag { label: resource.address.clone(), level: Level::None }]);
    outcome
}

/// A rule that lets the world in is High, unless it is for the web's ports alone.
pub(super) fn open_ingress(plan: &PlanChanges) -> Vec<Outcome> {
    let mut outcomes = Vec::new();
    for resource in plan.resource_changes.iter().flatten() {
        let mut rules = Vec::new();
        collect_rules(
            &resource.change.after,
            resource.kind.contains("ingress") || resource.kind.contains("firewall"),
            &mut rules,
        );
        for rule in rules {
            let sources = SOURCES
                .iter()
                .flat_map(|name| rule[name].as_array().map_or(std::slice::from_ref(&rule[name]), Vec::as_slice));
            if let Some(source) = sources.filter_map(Value::as_str).find(|source| WORLD.contains(source)) {
                let ports = ports(rule);
                let (severity, level) = if ports == "port 80" || ports == "port 443" {
                    ("Low", Level::Info)
                } else {
                    ("High", Level::Error)
                };
                let description = format!("{} opens {ports} to {source}", resource.address);
                outcomes.push(about(resource, finding("open-ingress", description, severity, level)));
            }
        }
    }
    outcomes
}

/// The objects, at any depth, that allow traffic in.
fn collect_rules<'a>(value: &'a Value, is_ingress: bool, rules: &mut Vec<&'a Value>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| collect_rules(item, is_ingress, rules)),
        Value::Object(members) => {
            let says =
                |name: &str, word: &str| value[name].as_str().is_some_and(|text| text.eq_ignore_ascii_case(word));
            let is_inward =
                is_ingress || says("type", "ingress") || says("direction", "inbound") || says("direction", "ingress");
            let denies = says("access", "deny") || value["deny"].as_array().is_some_and(|deny| !deny.is_empty());
            if is_inward && !denies && !says("direction", "egress") {
                rules.push(value);
            }
            members.iter().for_each(|(name, member)| collect_rules(member, name == "ingress", rules));
        }
        _ => {}
    }
}

fn ports(rule: &Value) -> String {
    let listed = rule["allow"]
        .as_array()
        .into_iter()
        .flatten()
        .flat_map(|allow| allow["ports"].as_array().into_iter().flatten());
    let named: Vec<_> =
        listed.chain([&rule["destination_port_range"]]).filter_map(Value::as_str).filter(|port| *port != "*").collect();
    match (rule["from_port"].as_u64(), rule["to_port"].as_u64()) {
        (Some(from), Some(to)) if from < to => format!("ports {from} to {to}"),
        (Some(port @ 1..), _) => format!("port {port}"),
        _ if named.is_empty() => "every port".to_owned(),
        _ => format!("port {}", named.join(", ")),
    }
}
