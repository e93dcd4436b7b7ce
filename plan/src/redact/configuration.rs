//! The secrets in a plan's `configuration`: constants, and the variables that feed what is sensitive.

use std::collections::{BTreeMap, HashMap};

use serde_json::Value;

use super::marks::{Finder, Kind, each_masked, mask_at, merge, resource_key};
use super::names::{Naming, is_credential_name, sounds_secret};
use super::raw::Raw;
use super::write_only::{self, Configured};

/// A variable that holds a secret.
struct Sensitive {
    name: String,
    /// What is sensitive in its value.
    mask: Value,
    evidence: Evidence,
}

/// Terraform lists `file("${var.project}.json")` as it lists `var.project`, so to feed a secret is not yet to be one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    /// It is `sensitive` or `ephemeral`, or feeds a variable that is.
    Declared,
    /// It feeds an argument that is named like a secret, and its own name bears that out.
    Named,
    /// It only feeds such an argument.
    Weak,
    /// Only its own name is a credential's.
    OwnName,
    /// It feeds a variable with such a name, or an argument that is null in the plan, which its expression may have given.
    Faint,
}

/// By the address of the module: the variables that feed its providers' credentials.
type Fed = HashMap<String, Vec<Sensitive>>;

impl<'a> Finder<'a> {
    pub(super) fn configuration(&mut self, configuration: Raw<'a>, variables: Raw<'a>) {
        let (configuration, variables) = (configuration.members(), variables.members());
        let mut fed = Fed::new();
        for (_, provider) in configuration.get("provider_config").members().iter() {
            let provider = self.structure(provider);
            let of_provider = self.named_arguments(provider.get("expressions"), Naming::ProviderArguments);
            fed.entry(provider.get("module_address").string().into_owned()).or_default().extend(of_provider);
        }
        fed.entry(String::new()).or_default().extend(variables.iter().filter_map(|(name, _)| by_own_name(name)));
        variables.iter().for_each(|(name, variable)| self.named_in_variable(name, variable.members().get("value")));
        for variable in self.module_configuration(configuration.get("root_module"), "", &mut fed) {
            self.hide(&variable, variables.get(&variable.name).members().get("value"));
        }
    }

    /// What may be ordinary is hidden here alone, and stays in the resources that a scanner judges.
    fn hide(&mut self, variable: &Sensitive, value: Raw<'a>) {
        each_masked(value, &variable.mask, false, &mut |part| match variable.evidence {
            Evidence::Declared => self.span(part, Kind::Marked),
            _ if part.is_switch() => {}
            Evidence::OwnName | Evidence::Faint if part.is_empty() => {}
            Evidence::Named if part.0.starts_with('"') => self.span(part, Kind::Marked),
            Evidence::OwnName => {
                self.span(part, Kind::Opaque);
                self.follow_credentials(&variable.name, part);
            }
            Evidence::Faint if part.0.starts_with('"') => self.span(part, Kind::Opaque),
            Evidence::Faint => self.follow_credentials("", part),
            Evidence::Named | Evidence::Weak => {
                self.span(part, Kind::Opaque);
                self.named_in_value(part, Naming::Attributes);
            }
        });
    }

    /// Answers with the module's sensitive variables.
    fn module_configuration(&mut self, module: Raw<'a>, address: &str, fed: &mut Fed) -> Vec<Sensitive> {
        let (module, mut sensitive) = (module.members(), fed.remove(address).unwrap_or_default());
        for (name, call) in module.get("module_calls").members().iter() {
            let call = self.structure(call);
            let expressions = call.get("expressions").members();
            for (name, expression) in expressions.iter() {
                self.keep_references(expression);
                self.named_in_variable(name, expression.members().get("constant_value"));
            }
            let inner = format!("{address}.module.{name}");
            for input in self.module_configuration(call.get("module"), inner.trim_start_matches('.'), fed) {
                let expression = expressions.get(&input.name);
                self.hide(&input, expression.members().get("constant_value"));
                sensitive.extend(sole_variable(expression, input.mask, input.evidence));
            }
        }
        for (name, output) in module.get("outputs").members().iter() {
            let output = output.members();
            self.keep_references(output.get("expression"));
            if output.get("sensitive").is_true() {
                self.span(output.get("expression").members().get("constant_value"), Kind::Marked);
                if address.is_empty() {
                    self.sensitive_output(name);
                }
            }
        }
        module.get("resources").each_item(|_, resource| {
            let resource = self.structure(resource);
            let (key, expressions) = (resource_key(&resource), resource.get("expressions"));
            for (argument, expression) in expressions.members().iter() {
                self.keep_references(expression);
                if self.marked_arguments.get(&key).is_some_and(|marked| marked.contains(argument)) {
                    self.span(expression.members().get("constant_value"), Kind::Opaque);
                }
            }
            // Few resources have a write-only argument, and a plan may have a hundred thousand.
            if expressions.0.contains("_wo\"") {
                sensitive.extend(self.named_arguments(expressions, Naming::ResourceArguments));
            }
            let own = format!("{address}.{}", resource.get("address").string()).trim_start_matches('.').to_owned();
            sensitive.extend(self.write_only(&own, expressions, Naming::of_resource(&resource.get("type").string())));
            self.configured.insert(own, expressions);
        });
        let variables = module.get("variables").members();
        for (name, variable) in variables.iter() {
            let variable = variable.members();
            if variable.get("sensitive").is_true() || variable.get("ephemeral").is_true() {
                sensitive.push(Sensitive { name: name.to_owned(), mask: true.into(), evidence: Evidence::Declared });
            }
            sensitive.extend(by_own_name(name));
            self.named_in_variable(name, variable.get("default"));
        }
        let sensitive = merged(sensitive);
        for variable in &sensitive {
            self.hide(variable, variables.get(&variable.name).members().get("default"));
        }
        sensitive
    }

    /// Hides the constants of a resource's write-only arguments. Answers with the variables that feed the others.
    fn write_only(&mut self, address: &str, expressions: Raw<'a>, naming: Naming) -> Vec<Sensitive> {
        let (instances, mut fed) = (self.instances.remove(address), Vec::new());
        let is_created = instances.as_ref().is_some_and(|instances| instances.is_created);
        let mut hide = |name: &str, part| match part {
            // Providers turn these into null themselves.
            Configured::Constant(constant) if constant.is_switch() || constant.is_empty() || constant.0 == "0" => {}
            // Of a resource that exists, an argument is also null where `ignore_changes` keeps it so.
            Configured::Constant(constant) => {
                let is_certain = is_created || (instances.is_some() && is_credential_name(name));
                self.span(constant, if is_certain { Kind::Marked } else { Kind::Opaque });
            }
            Configured::Expression(expression) => {
                fed.extend(sole_variable(expression, true.into(), Evidence::Faint));
            }
        };
        match &instances {
            Some(instances) => {
                write_only::each_null(&[Configured::Expression(expressions)], &instances.values, &mut hide)
            }
            None => write_only::each_named(Configured::Expression(expressions), naming, &mut hide),
        }
        fed
    }

    /// Marks the constants of arguments that are named like a secret, through nested blocks. Answers with the
    /// variables that feed the others.
    fn named_arguments(&mut self, block: Raw<'a>, naming: Naming) -> Vec<Sensitive> {
        let mut fed = Vec::new();
        block.each_item(|_, nested| fed.extend(self.named_arguments(nested, naming)));
        for (name, expression) in
            block.members().iter().filter(|(name, _)| !matches!(*name, "constant_value" | "references"))
        {
            self.keep_references(expression);
            let constant = expression.members().get("constant_value");
            if naming.is_secret(name) && !constant.is_switch() {
                self.span(constant, Kind::Marked);
                fed.extend(sole_variable(expression, true.into(), Evidence::Weak));
            }
            self.named_in_value(constant, naming.of_keys());
            fed.extend(self.named_arguments(expression, naming));
        }
        fed
    }

    fn keep_references(&mut self, expression: Raw<'a>) {
        self.span(expression.members().get("references"), Kind::Kept);
    }
}

fn by_own_name(name: &str) -> Option<Sensitive> {
    is_credential_name(name).then(|| Sensitive {
        name: name.to_owned(),
        mask: true.into(),
        evidence: Evidence::OwnName,
    })
}

/// One for each name and kind of evidence, so that a variable is not read again for each thing that it feeds.
fn merged(all: Vec<Sensitive>) -> Vec<Sensitive> {
    let mut masks = BTreeMap::new();
    for Sensitive { name, mask, evidence } in all {
        merge(masks.entry((name, evidence)).or_insert(Value::Null), mask);
    }
    masks.into_iter().map(|((name, evidence), mask)| Sensitive { name, mask, evidence }).collect()
}

/// Of a reference such as `var.db["main"].password`.
pub(super) fn steps(reference: &str) -> Vec<String> {
    reference.split(['.', '[', ']', '"']).filter(|step| !step.is_empty()).map(str::to_owned).collect()
}

/// The variable that alone feeds an expression, and so holds the same secret, marked or not.
fn sole_variable(expression: Raw<'_>, mask: Value, of_fed: Evidence) -> Option<Sensitive> {
    // `var.db.password` is listed with each of its starts: `["var.db.password", "var.db"]`.
    let references = expression.members().get("references").parse();
    let references: Vec<_> = references.as_array()?.iter().filter_map(Value::as_str).collect();
    let longest = steps(references.iter().max_by_key(|reference| reference.len())?);
    let is_alone = references.iter().all(|reference| longest.starts_with(&steps(reference)));
    let evidence = match of_fed {
        Evidence::Declared => Evidence::Declared,
        Evidence::OwnName | Evidence::Faint => Evidence::Faint,
        _ if longest.iter().any(|step| sounds_secret(step)) => Evidence::Named,
        _ => Evidence::Weak,
    };
    match &longest[..] {
        [var, name, path @ ..] if var == "var" && is_alone => {
            Some(Sensitive { name: name.clone(), mask: mask_at(path, mask), evidence })
        }
        _ => None,
    }
}
