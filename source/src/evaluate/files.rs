//! The functions that read files or fill in templates.

use std::collections::{BTreeMap, HashMap};

use std::rc::Rc;

use super::{Evaluator, Scope};
use crate::files::{digest_of_file, matching, name_of_set, read};
use crate::functions;
use crate::syntax::{Expression, read_template};
use crate::value::{Outcome, Stop, Value};

#[derive(Default)]
pub(super) struct Read {
    pub(super) digests: BTreeMap<String, String>,
    /// None for a file that is not there.
    contents: HashMap<Rc<str>, Option<Rc<[u8]>>>,
    sets: HashMap<String, Outcome>,
    templates: HashMap<Rc<str>, Option<Rc<Expression>>>,
}

impl Evaluator<'_> {
    pub(super) fn call_with_files(&self, name: &str, arguments: &[Value]) -> Outcome {
        let outcome = arguments.first().ok_or(Stop::CannotTell).and_then(Value::to_text).and_then(|first| {
            match (name, &arguments[1..]) {
                ("templatestring", [variables]) => self.fill_in(first, variables),
                ("fileset", [pattern]) => self.file_set(&first, &pattern.to_text()?),
                ("fileexists", []) => Ok(Value::Bool(self.content(&first)?.is_some())),
                (_, rest) => {
                    let content = self.content(&first)?.ok_or(Stop::Fails)?;
                    self.step(content.len(), || match (name, rest, str::from_utf8(&content)) {
                        ("templatefile", [variables], Ok(text)) => self.fill_in(text.into(), variables),
                        ("file", [], Ok(text)) => Ok(Value::string(text)),
                        ("file" | "templatefile", ..) => Err(Stop::CannotTell),
                        _ => {
                            let hashed = || self.doubtful(name, &[Value::string(&digest_of_file(Some(&content)))]);
                            Ok(functions::of_bytes(name.trim_start_matches("file"), &content).unwrap_or_else(hashed))
                        }
                    })
                }
            }
        });
        match outcome {
            Err(Stop::CannotTell) => Ok(self.give_up(format!("what a call of {name} reads is not known"))),
            outcome => outcome,
        }
    }

    fn content(&self, path: &Rc<str>) -> Outcome<Option<Rc<[u8]>>> {
        if let Some(content) = self.files.borrow().contents.get(path) {
            return Ok(content.clone());
        }
        let (content, mut files) = (read(self.input.files, path)?, self.files.borrow_mut());
        files.digests.insert(path.to_string(), digest_of_file(content.as_deref()));
        files.contents.insert(path.clone(), content.clone());
        Ok(content)
    }

    fn fill_in(&self, source: Rc<str>, variables: &Value) -> Outcome {
        let parse = || read_template(&source).map(Rc::new);
        let template = self
            .files
            .borrow_mut()
            .templates
            .entry(source.clone())
            .or_insert_with(parse)
            .clone()
            .ok_or(Stop::CannotTell)?;
        // Terraform also checks the variables' names, and those in branches that are not taken.
        self.doubts.raise();
        let value =
            Scope { module: None, names: None }.with("", variables.clone(), |scope| self.evaluate(&template, scope))?;
        // Terraform hides the result if any of the variables is a secret.
        Ok(if variables.marks().has_secret { Value::unknown("template", &[value, variables.clone()]) } else { value })
    }

    fn file_set(&self, folder: &str, pattern: &str) -> Outcome {
        let (name, mut files) = (name_of_set(folder, pattern), self.files.borrow_mut());
        let set =
            files.sets.entry(name.clone()).or_insert_with(|| matching(self.input.files, folder, pattern)).clone()?;
        files.digests.insert(name, hex::encode(set.digest()));
        Ok(set)
    }
}
