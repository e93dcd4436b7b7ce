//! The secrets in a plan's `configuration`: constants, and the variables that feed what is sensitive.

use serde_json::Value;

use super::marks::{Finder, Kind, mask_at, resource_key};
use super::raw::Raw;

/// Terraform marks nothing in a provider's configuration, and little in older states, so there a name has to do.
const CREDENTIAL_WORDS: [&str; 12] = [
    "password",
    "passphrase",
    "secret",
    "token",
    "credentials",
    "access_key",
    "api_key",
    "private_key",
    "private_key_pem",
    "secret_key",
    "secret_string",
    "connection_string",
];

/// A variable's name, with a mask of what is sensitive in its value.
pub(super) type Sensitive = (String, Value);

pub(super) fn names_a_credential(name: &str) -> bool {
    const ORDINARY: [&str; 4] = ["client_token", "cpu_credentials", "creation_token", "idempotency_token"];
    CREDENTIAL_WORDS.iter().any(|word| name.ends_with(word)) && !ORDINARY.contains(&name)
}

/// Terraform lists `file("${var.project}.json")` as it lists `var.project`, so where nothing is marked the variable's
/// own name must bear it out.
fn sounds_secret((name, mask): &Sensitive) -> bool {
    let path = format!("{name}{mask}").to_lowercase();
    ["credential", "key", "pass", "pw", "secret", "token"].iter().any(|word| path.contains(word))
}

impl<'a> Finder<'a> {
    /// Answers with the module's sensitive variables, among them those that are `fed` to its providers.
    pub(super) fn module_configuration(&mut self, module: Raw<'a>, fed: Vec<Sensitive>) -> Vec<Sensitive> {
        let (module, mut sensitive) = (module.members(), fed);
        for (_, call) in module.get("module_calls").members().iter() {
            let call = self.structure(call);
            let expressions = call.get("expressions").members();
            expressions.iter().for_each(|(_, expression)| self.keep_references(expression));
            for (input, mask) in self.module_configuration(call.get("module"), Vec::new()) {
                sensitive.extend(self.sensitive_expression(expressions.get(&input), mask));
            }
        }
        for (_, output) in module.get("outputs").members().iter() {
            let output = output.members();
            self.keep_references(output.get("expression"));
            if output.get("sensitive").is_true() {
                self.span(output.get("expression").members().get("constant_value"), Kind::Marked);
            }
        }
        module.get("resources").each_item(|_, resource| {
            let resource = self.structure(resource);
            let key = resource_key(&resource);
            for (argument, expression) in resource.get("expressions").members().iter() {
                self.keep_references(expression);
                // A write-only argument is in no plan's values, and so is never marked.
                if argument.ends_with("_wo") {
                    sensitive.extend(self.sensitive_expression(expression, true.into()).filter(sounds_secret));
                } else if self.marked_arguments.get(&key).is_some_and(|marked| marked.contains(argument)) {
                    self.span(expression.members().get("constant_value"), Kind::Opaque);
                }
            }
        });
        let variables = module.get("variables").members();
        for (name, variable) in variables.iter() {
            let variable = variable.members();
            if variable.get("sensitive").is_true() || variable.get("ephemeral").is_true() {
                sensitive.push((name.to_owned(), true.into()));
            }
        }
        for (name, mask) in &sensitive {
            self.masked(variables.get(name).members().get("default"), mask, false);
        }
        sensitive
    }

    /// Answers with the variables that feed its credentials.
    pub(super) fn provider_arguments(&mut self, block: Raw<'a>) -> Vec<Sensitive> {
        let mut fed = Vec::new();
        block.each_item(|_, nested| fed.extend(self.provider_arguments(nested)));
        for (name, expression) in
            block.members().iter().filter(|(name, _)| !matches!(*name, "constant_value" | "references"))
        {
            self.keep_references(expression);
            let constant = expression.members().get("constant_value");
            let may_be_text = constant.0.starts_with('"') || constant.is_null();
            if may_be_text && (names_a_credential(name) || name.contains("secret")) {
                fed.extend(self.sensitive_expression(expression, true.into()).filter(sounds_secret));
            }
            fed.extend(self.provider_arguments(expression));
        }
        fed
    }

    fn keep_references(&mut self, expression: Raw<'a>) {
        self.span(expression.members().get("references"), Kind::Kept);
    }

    /// Marks its constant. A variable that alone feeds it holds the same secret, marked or not, and is answered with.
    fn sensitive_expression(&mut self, expression: Raw<'a>, mask: Value) -> Option<Sensitive> {
        let expression = expression.members();
        self.masked(expression.get("constant_value"), &mask, false);
        // `var.db.password` is listed with each of its starts: `["var.db.password", "var.db"]`.
        let references = expression.get("references").parse();
        let references: Vec<_> = references.as_array()?.iter().filter_map(Value::as_str).collect();
        let steps = |reference: &str| -> Vec<String> {
            reference.split(['.', '[', ']', '"']).filter(|step| !step.is_empty()).map(str::to_owned).collect()
        };
        let longest = steps(references.iter().max_by_key(|reference| reference.len())?);
        let is_alone = references.iter().all(|reference| longest.starts_with(&steps(reference)));
        match &longest[..] {
            [var, name, path @ ..] if var == "var" && is_alone => Some((name.clone(), mask_at(path, mask))),
            _ => None,
        }
    }
}
