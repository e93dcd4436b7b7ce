//! `for`, in expressions and in templates.

use std::collections::BTreeMap;

use super::{Evaluator, Scope, or_failure};
use crate::syntax::{For, Iteration, Piece};
use crate::value::{Form, Kind, Marks, Outcome, Stop, Value};

/// A collection's keys and items.
pub(super) fn pairs(collection: &Value) -> Outcome<Vec<(Value, Value)>> {
    match collection {
        Value::Mapping(it) => {
            Ok(it.items.iter().map(|(key, value)| (Value::String(key.clone()), value.clone())).collect())
        }
        Value::Sequence(it) => {
            let key = |index: u64, item: &Value| match it.kind {
                Kind::Mixed | Kind::Uniform(_) => Value::integer(index),
                Kind::Set(_) => item.clone(),
                Kind::Unknown => Value::unknown("index or item", &[Value::integer(index), item.clone()]),
            };
            Ok((0..).zip(&it.items).map(|(index, item)| (key(index, item), item.clone())).collect())
        }
        Value::Hole(_) => Err(Stop::CannotTell),
        _ => Err(Stop::Fails),
    }
}

impl Evaluator<'_> {
    /// Stands for each key and item of a collection that is not known. Loops inside one another get different ones.
    pub(super) fn any_pair(&self, collection: &Value, scope: Scope<'_>) -> (Value, Value) {
        let loops = std::iter::successors(scope.names, |name| name.outer).count();
        let inputs = [collection.clone(), Value::integer(loops as u64)];
        (self.doubtful("key", &inputs), Value::unknown("item", &inputs))
    }

    fn with_pair<T>(
        &self,
        names: &Iteration,
        (key, item): (Value, Value),
        scope: Scope<'_>,
        work: impl FnOnce(Scope<'_>) -> T,
    ) -> T {
        match &names.key {
            Some(name) => scope.with(name, key, |scope| scope.with(&names.value, item, work)),
            None => scope.with(&names.value, item, work),
        }
    }

    pub(super) fn for_directive(&self, iteration: &Iteration, body: &[Piece], scope: Scope<'_>) -> Outcome {
        let collection = self.evaluate(&iteration.collection, scope)?;
        let once = |pair| self.with_pair(iteration, pair, scope, |scope| self.template(body, scope));
        match pairs(&collection) {
            Err(Stop::CannotTell) => {
                let each = or_failure(once(self.any_pair(&collection, scope)));
                Ok(Value::hole("for directive", &[collection, each], Form::AnyString))
            }
            pairs => {
                let parts =
                    pairs?.into_iter().take_while(|_| self.has_steps()).map(once).collect::<Outcome<Vec<_>>>()?;
                self.step(Marks::of_all(&parts).size, || Ok(Value::text(&parts)))
            }
        }
    }

    pub(super) fn for_expression(&self, it: &For, scope: Scope<'_>) -> Outcome {
        let collection = self.evaluate(&it.iteration.collection, scope)?;
        let round = |pair| self.with_pair(&it.iteration, pair, scope, |scope| self.round(it, scope));
        let name = format!("for {} {}", it.key.is_some(), it.groups);
        let (mut rounds, all) = (Vec::new(), pairs(&collection));
        if all.as_ref().is_err_and(|stop| *stop == Stop::CannotTell) {
            let any = self.any_pair(&collection, scope);
            let each = or_failure(round(any.clone()).map(|round| Value::tuple(round.into_iter().flatten().collect())));
            let (known, has_others) = collection.members().unwrap_or((&[], true));
            let rounds = known.iter().map(|item| round((any.0.clone(), item.clone()))).collect::<Outcome<Vec<_>>>();
            let rounds: Vec<_> = rounds.unwrap_or_default().into_iter().flatten().collect();
            let form = if it.key.is_none() && !known.is_empty() { members(&rounds, has_others) } else { Form::Any };
            // The key stands for a different one in each round.
            let form = if it.iteration.key.is_some() { Form::Any } else { form };
            return Ok(Value::hole(&name, &[collection, each], form));
        }
        for pair in all?.into_iter().take_while(|_| self.has_steps()) {
            rounds.extend(round(pair)?);
        }
        self.step(rounds.len(), || match collect(it, &rounds) {
            Err(Stop::CannotTell) => {
                self.doubts.raise();
                let form = if it.key.is_none() { members(&rounds, false) } else { Form::Any };
                Ok(Value::hole(&name, rounds.as_flattened(), form))
            }
            outcome => outcome,
        })
    }

    /// The condition, key and value for one item. None if the condition leaves it out.
    fn round(&self, it: &For, scope: Scope<'_>) -> Outcome<Option<[Value; 3]>> {
        let condition =
            it.condition.as_ref().map_or(Ok(Value::Bool(true)), |condition| self.evaluate(condition, scope))?;
        let key = || it.key.as_ref().map_or(Ok(Value::NULL), |key| self.evaluate(key, scope));
        match condition.to_bool() {
            Ok(false) => Ok(None),
            Ok(true) => Ok(Some([Value::Bool(true), key()?, self.evaluate(&it.value, scope)?])),
            Err(Stop::CannotTell) => {
                Ok(Some([condition, or_failure(key()), or_failure(self.evaluate(&it.value, scope))]))
            }
            Err(Stop::Fails) => Err(Stop::Fails),
        }
    }
}

fn members(rounds: &[[Value; 3]], has_others: bool) -> Form {
    let known: Vec<_> =
        rounds.iter().filter(|[condition, ..]| condition.to_bool().is_ok()).map(|[.., value]| value.clone()).collect();
    Form::Members { has_others: has_others || known.len() < rounds.len(), known }
}

fn collect(it: &For, rounds: &[[Value; 3]]) -> Outcome {
    rounds.iter().try_for_each(|[condition, ..]| condition.to_bool().map(drop))?;
    if it.key.is_none() {
        return Ok(Value::tuple(rounds.iter().map(|[.., value]| value.clone()).collect()));
    }
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for [_, key, value] in rounds {
        groups.entry(key.to_text()?).or_default().push(value.clone());
    }
    let entries = groups.into_iter().map(|(key, values)| match &values[..] {
        _ if it.groups => Ok((key, Value::tuple(values))),
        [only] => Ok((key, only.clone())),
        _ => Err(Stop::Fails),
    });
    entries.collect::<Outcome<Vec<_>>>().map(Value::object)
}
