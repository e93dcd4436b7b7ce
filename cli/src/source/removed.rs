//! The provisioners of a configuration's `removed` blocks, which a plan's JSON leaves out.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, ensure};
use hcl_edit::Span;
use hcl_edit::expr::{Expression, TraversalOperator};
use hcl_edit::structure::{Block, Body, Structure};
use runtask_plan::{Provisioner, json};

type Arguments = BTreeMap<String, String>;

/// A `removed` block that has provisioners.
#[derive(Clone)]
pub(super) struct Removed {
    /// Whole, and without keys.
    pub(super) address: String,
    pub(super) provisioners: Vec<Provisioner>,
}

/// Those of one file. `module` is its module's key, such as `network.subnets`, and empty for the root.
pub(super) fn read(module: &str, name: &str, source: &[u8]) -> Result<Vec<Removed>> {
    let source = String::from_utf8_lossy(source);
    let source = source.trim_start_matches('\u{feff}');
    let mut blocks = if name.ends_with(".json") { of_json(source)? } else { of_hcl(source)? };
    let prefix: String = module.split_terminator('.').map(|call| format!("module.{call}.")).collect();
    // For a block in a module, OpenTofu runs the provisioners of the resource that `from` names within that module.
    // Terraform runs them for the one that it names from the root. A plan does not say which program will apply it.
    let within = blocks.iter().filter(|_| !prefix.is_empty());
    let within: Vec<_> =
        within.map(|block| Removed { address: format!("{prefix}{}", block.address), ..block.clone() }).collect();
    blocks.extend(within);
    Ok(blocks)
}

/// The address that a `from` names, without keys.
fn address(from: &Expression) -> Option<String> {
    let Expression::Traversal(traversal) = from else { return None };
    let names = traversal.operators.iter().filter_map(|operator| match operator.value() {
        TraversalOperator::GetAttr(name) => Some(name.as_str()),
        _ => None,
    });
    let steps: Vec<_> = [traversal.expr.as_variable()?.as_str()].into_iter().chain(names).collect();
    let modules = 2 * steps.chunks_exact(2).take_while(|pair| pair[0] == "module").count();
    match steps[modules..] {
        ["resource", kind, name] | [kind, name] => Some([&steps[..modules], &[kind, name]].concat().join(".")),
        _ => None,
    }
}

/// `connection` is that of the `removed` block itself, which each of its provisioners uses.
fn removed(from: Option<&Expression>, own: Vec<(String, Arguments)>, connection: &Arguments) -> Result<Removed> {
    let provisioners = own.into_iter().map(|(kind, own)| {
        let mut arguments: Arguments = connection.clone().into_iter().chain(own).collect();
        // It is always `destroy` here.
        arguments.remove("when");
        Provisioner { kind, arguments }
    });
    let address = from.and_then(address).context("the `from` of a `removed` block is not a resource's address")?;
    Ok(Removed { address, provisioners: provisioners.collect() })
}

/// A name that comes twice keeps both values, so that neither hides the other.
fn add(arguments: &mut Arguments, name: String, value: &str) {
    arguments.entry(name).and_modify(|earlier| earlier.extend(["\n", value])).or_insert_with(|| value.to_owned());
}

fn of_hcl(source: &str) -> Result<Vec<Removed>> {
    // HCL has no other way to spell these, and a file that is not parsed cannot fail to be.
    if !source.contains("removed") || !source.contains("provisioner") {
        return Ok(Vec::new());
    }
    // The parser's own message quotes the source, which may hold a secret.
    let body = hcl_edit::parser::parse_body(source)
        .map_err(|error| anyhow!("line {} cannot be parsed", error.location().line()))?;
    let read = |block: &Block| {
        let (mut provisioners, mut connection) = (Vec::new(), Arguments::new());
        for provisioner in block.body.get_blocks("provisioner") {
            let mut arguments = Arguments::new();
            hcl_arguments(&provisioner.body, "", source, &mut arguments);
            provisioners.push((provisioner.labels.first().map_or("", |kind| kind.as_str()).to_owned(), arguments));
        }
        for own in block.body.get_blocks("connection") {
            hcl_arguments(&own.body, "connection.", source, &mut connection);
        }
        removed(block.body.get_attribute("from").map(|from| &from.value), provisioners, &connection)
    };
    body.get_blocks("removed").filter(|block| block.body.has_blocks("provisioner")).map(read).collect()
}

fn hcl_arguments(body: &Body, prefix: &str, source: &str, arguments: &mut Arguments) {
    for structure in body {
        match structure {
            Structure::Attribute(attribute) => {
                let written = attribute.value.span().and_then(|span| source.get(span));
                let written = written.map_or_else(|| attribute.value.to_string(), str::to_owned);
                let value = match &attribute.value {
                    Expression::String(text) => text.as_str(),
                    Expression::StringTemplate(_) => {
                        written.strip_prefix('"').and_then(|text| text.strip_suffix('"')).unwrap_or(&written)
                    }
                    _ => &written,
                };
                add(arguments, format!("{prefix}{}", attribute.key.as_str()), value);
            }
            // Terraform merges a block named `_` into the one around it.
            Structure::Block(block) if block.has_ident("_") => hcl_arguments(&block.body, prefix, source, arguments),
            Structure::Block(block) => {
                hcl_arguments(&block.body, &format!("{prefix}{}.", block.ident.as_str()), source, arguments)
            }
        }
    }
}

/// The members of a body, or its labels. In HCL's JSON either is an object or a list of them, and a name may repeat.
fn json_members(body: &str) -> Vec<(String, &str)> {
    match body.starts_with('[') {
        true => json::entries(body).flat_map(|(_, part)| json_members(part)).collect(),
        false => {
            let named =
                json::entries(body).map(|(name, member)| (json::unquote(name).unwrap_or_default().into(), member));
            named.collect()
        }
    }
}

/// One block's body, or a list of them.
fn json_blocks(value: &str) -> Vec<&str> {
    if value.starts_with('[') { json::entries(value).map(|(_, block)| block).collect() } else { vec![value] }
}

fn of_json(source: &str) -> Result<Vec<Removed>> {
    ensure!(serde_json::from_str::<serde::de::IgnoredAny>(source).is_ok(), "it is not JSON");
    let (source, mut found) = (json::compact(source)?, Vec::new());
    let blocks = json_members(&source).into_iter().filter(|(name, _)| name == "removed");
    for block in blocks.flat_map(|(_, blocks)| json_blocks(blocks)) {
        let (mut from, mut provisioners, mut connection) = (None, Vec::new(), Arguments::new());
        for (name, member) in json_members(block) {
            match name.as_str() {
                "from" => from = json::unquote(member).and_then(|from| hcl_edit::parser::parse_expr(from.trim()).ok()),
                "connection" => json_arguments(member, "connection.", &mut connection),
                "provisioner" => {
                    for (kind, bodies) in json_members(member) {
                        for body in json_blocks(bodies) {
                            let mut arguments = Arguments::new();
                            json_arguments(body, "", &mut arguments);
                            provisioners.push((kind.clone(), arguments));
                        }
                    }
                }
                _ => {}
            }
        }
        if !provisioners.is_empty() {
            found.push(removed(from.as_ref(), provisioners, &connection)?);
        }
    }
    Ok(found)
}

fn json_arguments(body: &str, prefix: &str, arguments: &mut Arguments) {
    for (name, member) in json_members(body) {
        match name.as_str() {
            "//" => {}
            "_" => json_arguments(member, prefix, arguments),
            "connection" => json_arguments(member, "connection.", arguments),
            _ => add(arguments, format!("{prefix}{name}"), &json::unquote(member).unwrap_or(member.into())),
        }
    }
}
