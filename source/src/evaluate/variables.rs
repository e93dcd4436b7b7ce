//! A module's input variables.

use std::rc::Rc;

use super::{Evaluator, ModuleInstance, Scope, or_failure};
use crate::syntax::{Body, Expression};
use crate::value::{Attribute, Kind, Type, Value};

impl Evaluator<'_> {
    pub(super) fn variable(&self, module: &ModuleInstance, name: &str) -> Value {
        self.once(module, format!("var.{name}"), || {
            let value =
                module.module.variables.get(name).and_then(|declared| self.declared_variable(module, name, declared));
            value
                .unwrap_or_else(|| self.give_up(format!("var.{name} in {} is not understood", module.module.directory)))
        })
    }

    fn declared_variable(&self, module: &ModuleInstance, name: &str, declared: &Body) -> Option<Value> {
        let scope = Scope::of(module);
        let default = declared.arguments.get("default").map(|default| or_failure(self.evaluate(default, scope)));
        let given = match module.path.split_last() {
            None => self.planned.variables.get(name).map(|json| Value::from_json(json, &Kind::Mixed)),
            Some(((call, key), outer)) => {
                let outer = self.instance(outer)?;
                let body = outer.module.calls.get(call)?;
                let evaluate = |given| {
                    self.in_instance(&outer, &format!("module.{call}"), body, key, |scope| self.evaluate(given, scope))
                };
                body.arguments.get(name).map(|given| or_failure(evaluate(given)))
            }
        };
        let is_ephemeral = self.flag(declared, "ephemeral", false, scope);
        let value = match (given, default) {
            (Some(given), Some(default)) if !self.flag(declared, "nullable", true, scope) => given.or_default(&default),
            // The plan does not keep the value of the root module's ephemeral variable.
            (None, None) if is_ephemeral => Value::string(name),
            (given, default) => given.or(default)?,
        };
        let own =
            declared.arguments.get("type").map_or(Some(Type::Any), |written| self.written_type(written, scope))?;
        let value = or_failure(self.step(value.marks().size, || Ok(value.convert(&own, &self.doubts))));
        Some(if is_ephemeral || self.flag(declared, "sensitive", false, scope) { value.into_secret() } else { value })
    }

    /// One that cannot be read counts as true.
    pub(super) fn flag(&self, body: &Body, name: &str, default: bool, scope: Scope<'_>) -> bool {
        body.arguments
            .get(name)
            .map_or(default, |flag| self.evaluate(flag, scope).and_then(|flag| flag.to_bool()).unwrap_or(true))
    }

    pub(super) fn written_type(&self, written: &Expression, scope: Scope<'_>) -> Option<Type> {
        let (name, arguments) = match written {
            Expression::Name(name) => (name, &[][..]),
            Expression::Call { name, arguments, .. } => (name, &arguments[..]),
            _ => return None,
        };
        let inner = |written| self.written_type(written, scope);
        Some(match (name.as_str(), arguments) {
            ("any", []) => Type::Any,
            ("string", []) => Type::String,
            ("number", []) => Type::Number,
            ("bool", []) => Type::Bool,
            ("list", []) => Type::List(Type::Any.into()),
            ("map", []) => Type::Map(Type::Any.into()),
            ("list", [item]) => Type::List(inner(item)?.into()),
            ("set", [item]) => Type::Set(inner(item)?.into()),
            ("map", [item]) => Type::Map(inner(item)?.into()),
            ("tuple", [Expression::Tuple(items)]) => Type::Tuple(items.iter().map(inner).collect::<Option<_>>()?),
            ("object", [Expression::Object(attributes)]) => {
                let read = |(key, written): &(Expression, Expression)| {
                    Some((self.evaluate(key, scope).ok()?.to_text().ok()?, self.written_attribute(written, scope)?))
                };
                Type::Object(Rc::new(attributes.iter().map(read).collect::<Option<_>>()?))
            }
            _ => return None,
        })
    }

    fn written_attribute(&self, written: &Expression, scope: Scope<'_>) -> Option<Attribute> {
        Some(match written {
            Expression::Call { name, arguments, .. } if name == "optional" => {
                let default = arguments.get(1).map_or(Ok(Value::NULL), |default| self.evaluate(default, scope));
                Attribute { own: self.written_type(arguments.first()?, scope)?, default: Some(default.ok()?) }
            }
            _ => Attribute { own: self.written_type(written, scope)?, default: None },
        })
    }
}
