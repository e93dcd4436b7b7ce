//! Functions of lists, sets and maps, and those that convert.

use std::collections::HashSet;

use super::text::plain;
use crate::value::{Doubts, Entries, Form, Kind, Outcome, Stop, Type, Value};

/// The kind of a list or map that is made of the items of one with `kind`.
fn ordered(value: &Value) -> Outcome<Kind> {
    value.kind().filter(|kind| !matches!(kind, Kind::Set(_))).cloned().ok_or(Stop::CannotTell)
}

pub(super) fn call(name: &str, arguments: &[Value], doubts: &Doubts) -> Outcome<Option<Value>> {
    // A list from the plan may be a set, which most of these functions refuse or read in another way.
    let is_doubtful = |value: &Value| matches!(value, Value::Sequence(it) if matches!(it.kind, Kind::Unknown));
    if matches!(name, "element" | "slice" | "concat" | "coalescelist" | "index") && arguments.iter().any(is_doubtful) {
        doubts.raise();
    }
    let list = |value: &Value, item: Type| value.convert(&Type::List(item.into()), doubts);
    Ok(Some(match (name, arguments) {
        ("tostring", [value]) => value.convert(&Type::String, doubts),
        ("tonumber", [value]) => match value {
            Value::String(_) => Value::Number(value.to_number()?),
            _ => value.convert(&Type::Number, doubts),
        },
        ("tobool", [value]) => value.convert(&Type::Bool, doubts),
        ("tolist", [value]) => list(value, Type::Any),
        ("toset", [value]) => value.convert(&Type::Set(Type::Any.into()), doubts),
        ("tomap", [value]) => value.convert(&Type::Map(Type::Any.into()), doubts),
        ("length", [value]) => Value::integer(match value {
            Value::Sequence(it) => it.items.len(),
            Value::Mapping(it) => it.items.len(),
            Value::String(_) => plain(value)?.len(),
            Value::Hole(_) => return Err(Stop::CannotTell),
            _ => return Err(Stop::Fails),
        } as u64),
        ("keys", [map]) => {
            let keys = map.entries()?.keys().cloned().map(Value::String).collect();
            Value::sequence(
                if let Kind::Uniform(_) = ordered(map)? { Kind::Uniform(Type::String) } else { ordered(map)? },
                keys,
            )
        }
        ("values", [map]) => Value::sequence(ordered(map)?, map.entries()?.values().cloned().collect()),
        ("lookup", [map, key, default @ ..]) if default.len() < 2 => lookup(map, key, default.first(), doubts)?,
        ("merge", _) => merge(arguments)?,
        ("element", [list, index]) => {
            let (items, index) =
                (ordered(list).and(list.items())?, u32::try_from(index.to_whole()?).map_err(|_| Stop::CannotTell)?);
            items[(index as usize).checked_rem(items.len()).ok_or(Stop::Fails)?].clone()
        }
        ("one", [list]) => match list.items()? {
            [] => Value::Null(Type::Unknown),
            [only] => only.clone(),
            _ => return Err(Stop::Fails),
        },
        ("slice", [list, start, end]) => {
            let [start, end] = [start, end].map(|at| usize::try_from(at.to_whole()?).map_err(|_| Stop::Fails));
            Value::sequence(ordered(list)?, list.items()?.get(start?..end?).ok_or(Stop::Fails)?.to_vec())
        }
        ("reverse", [list]) => Value::sequence(ordered(list)?, list.items()?.iter().rev().cloned().collect()),
        ("sort", [given]) => {
            let mut texts = given.items()?.iter().map(Value::to_text).collect::<Outcome<Vec<_>>>()?;
            texts.sort();
            Value::strings(texts.iter().map(|text| &**text))
        }
        ("distinct", [given]) => {
            let (given, mut seen) = (list(given, Type::Any), HashSet::new());
            let (items, has_others) = given.members()?;
            let known: Vec<_> =
                items.iter().filter(|item| item.marks().has_hole || seen.insert(item.digest())).cloned().collect();
            let is_exact = |item: &Value| !item.marks().has_hole && item.type_of().is_certain();
            match given.kind() {
                Some(kind) if items.len() < 2 || items.iter().all(is_exact) => Value::sequence(kind.clone(), known),
                _ => Value::hole(name, arguments, Form::Members { known, has_others }),
            }
        }
        ("concat", [_, ..]) => concat(arguments, doubts)?,
        ("flatten", [list]) => {
            let (mut known, mut order) = (Vec::new(), Order::Known);
            list.members()?;
            flatten(list, &mut known, &mut order, doubts);
            match order {
                Order::Known => Value::tuple(known),
                _ => Value::hole(name, arguments, Form::Members { known, has_others: order == Order::HasOthers }),
            }
        }
        ("contains", [list, wanted]) if wanted.is_null() == Some(false) => {
            let answers: Vec<_> = list.items()?.iter().map(|item| item.equals(wanted)).collect();
            let is_found = answers.contains(&Some(true));
            Value::Bool((is_found || !answers.contains(&None)).then_some(is_found).ok_or(Stop::CannotTell)?)
        }
        ("alltrue" | "anytrue", [list]) => {
            let holds = |item: &Value| if let Value::Null(_) = item { Ok(false) } else { item.to_bool() };
            let all = list.items()?.iter().map(holds).collect::<Outcome<Vec<_>>>()?;
            Value::Bool(if name == "alltrue" { !all.contains(&false) } else { all.contains(&true) })
        }
        ("coalesce", [_, ..]) => coalesce(arguments, doubts)?,
        ("coalescelist", [_, ..]) => {
            let lists = arguments.iter().map(|list| ordered(list).and(list.items())).collect::<Outcome<Vec<_>>>()?;
            arguments[lists.iter().position(|items| !items.is_empty()).ok_or(Stop::Fails)?].clone()
        }
        ("zipmap", [keys, values]) if keys.items()?.len() == values.items()?.len() => {
            let keys = keys.items()?.iter().map(Value::to_text).collect::<Outcome<Vec<_>>>()?;
            if is_doubtful(values) {
                doubts.raise();
            }
            Value::mapping(ordered(values)?, keys.into_iter().zip(values.items()?.iter().cloned()).collect())
        }
        _ => return Ok(None),
    }))
}

fn lookup(map: &Value, key: &Value, default: Option<&Value>, doubts: &Doubts) -> Outcome {
    let (found, kind) = (map.entries()?.get(&key.to_text()?), ordered(map)?);
    // A map's default is converted to the type of its items, whether it is needed or not.
    let default = default.map(|default| match (&kind, default) {
        (Kind::Mixed, _) => default.clone(),
        (Kind::Uniform(item), _) if item.is_certain() => default.convert(item, doubts),
        (_, Value::Null(Type::Any)) => Value::Null(Type::Unknown),
        _ => {
            doubts.raise();
            Value::unknown("default of lookup", &[map.clone(), default.clone()])
        }
    });
    found.cloned().or(default).ok_or(Stop::Fails)
}

fn merge(arguments: &[Value]) -> Outcome {
    let mut merged = Entries::new();
    let maps: Vec<_> = arguments
        .iter()
        .filter(|map| !matches!(map, Value::Null(Type::Any | Type::Map(_) | Type::Object(_))))
        .collect();
    for map in &maps {
        merged.extend(map.entries()?.iter().map(|(key, value)| (key.clone(), value.clone())));
    }
    // It gives a map if all are maps of one type.
    let is_object = |map: &&Value| matches!(map.kind(), Some(Kind::Mixed));
    match maps.iter().any(is_object) || arguments.is_empty() {
        true => Ok(Value::mapping(Kind::Mixed, merged)),
        false if maps.is_empty() => Err(Stop::CannotTell),
        false => Ok(Value::mapping(Kind::Unknown, merged)),
    }
}

/// Lists alone give a list, whose items get one type. With a tuple among them, no item changes.
fn concat(arguments: &[Value], doubts: &Doubts) -> Outcome {
    if arguments
        .iter()
        .any(|list| matches!(list.kind(), Some(Kind::Set(_))) || list.is_null() == Some(true) || list.entries().is_ok())
    {
        return Err(Stop::CannotTell);
    }
    let lists: Vec<_> = arguments.iter().map(|list| list.members().unwrap_or((&[], true))).collect();
    let items = lists.iter().flat_map(|(items, _)| items.iter());
    let has_tuple = arguments.iter().any(|list| matches!(list.kind(), Some(Kind::Mixed)));
    let common = match Type::unify(&arguments.iter().map(Value::type_of).collect::<Vec<_>>().iter().collect::<Vec<_>>())
    {
        _ if has_tuple => Type::Any,
        Ok(Type::List(item)) => (*item).clone(),
        _ => Type::Common,
    };
    let known: Vec<_> = items.map(|item| item.convert(&common, doubts)).collect();
    if arguments.iter().any(|list| list.items().is_err()) {
        doubts.raise();
        return Ok(Value::hole(
            "concat",
            arguments,
            Form::Members { known, has_others: lists.iter().any(|(_, has_others)| *has_others) },
        ));
    }
    match common {
        _ if has_tuple => Ok(Value::tuple(known)),
        _ if known.iter().all(Value::is_string) || common.is_certain() => {
            Ok(Value::sequence(if common.is_certain() { Kind::Uniform(common) } else { Kind::Unknown }, known))
        }
        _ => Err(Stop::CannotTell),
    }
}

#[derive(PartialEq, PartialOrd)]
enum Order {
    Known,
    Unknown,
    HasOthers,
}

fn flatten(value: &Value, known: &mut Vec<Value>, order: &mut Order, doubts: &Doubts) {
    let found = match (value, value.members()) {
        (_, Ok((items, has_others))) => {
            items.iter().for_each(|item| flatten(item, known, order, doubts));
            if has_others {
                Order::HasOthers
            } else if value.items().is_err() {
                Order::Unknown
            } else {
                Order::Known
            }
        }
        // It may be a list, or a null one, which fails.
        (Value::Hole(_), _) if !value.is_string() => Order::HasOthers,
        (Value::Null(own), _) if !own.is_primitive() => Order::HasOthers,
        _ => return known.push(value.clone()),
    };
    if found > *order {
        doubts.raise();
        *order = found;
    }
}

/// The first that is neither null nor an empty string, in the type that all have.
fn coalesce(arguments: &[Value], doubts: &Doubts) -> Outcome {
    let types: Vec<_> = arguments.iter().map(Value::type_of).filter(|own| *own != Type::Any).collect();
    let common = Type::unify(&types.iter().collect::<Vec<_>>())?;
    if types.len() < arguments.len() && !common.is_primitive() {
        return Err(Stop::CannotTell);
    }
    for argument in arguments {
        match argument {
            Value::Null(_) => {}
            Value::String(text) if text.is_empty() && common == Type::String => {}
            Value::String(_) | Value::Hole(_) if !argument.is_filled() => return Err(Stop::CannotTell),
            _ => {
                let converted = argument.convert(&common, doubts);
                return if argument.is_string() || common.is_certain() { Ok(converted) } else { Err(Stop::CannotTell) };
            }
        }
    }
    Err(Stop::Fails)
}
