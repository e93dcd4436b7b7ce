//! Terraform's types, and how it finds one for several values.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::hole::digest_of;
use super::{Digest, Kind, Outcome, Stop, Value};

#[derive(Clone, PartialEq)]
pub(crate) enum Type {
    /// Terraform's `any`, which is also the type of the literal `null`.
    Any,
    /// The type that the value has, which we cannot tell. Converting to it changes nothing.
    Unknown,
    /// What Terraform would find for several values, which we cannot tell.
    Common,
    String,
    Number,
    Bool,
    List(Rc<Type>),
    Set(Rc<Type>),
    Map(Rc<Type>),
    Tuple(Rc<[Type]>),
    Object(Rc<BTreeMap<Rc<str>, Attribute>>),
}

#[derive(Clone)]
pub(crate) struct Attribute {
    pub(crate) own: Type,
    /// Set if it is `optional()`, to null if that names no default.
    pub(crate) default: Option<Value>,
}

impl PartialEq for Attribute {
    fn eq(&self, other: &Self) -> bool {
        self.own == other.own
    }
}

impl Value {
    pub(crate) fn type_of(&self) -> Type {
        match self {
            Self::Null(own) => own.clone(),
            Self::Bool(_) => Type::Bool,
            Self::Number(_) => Type::Number,
            Self::String(_) => Type::String,
            Self::Hole(_) => self.type_of_hole(),
            Self::Sequence(it) => match &it.kind {
                Kind::Mixed => Type::Tuple(it.items.iter().map(Self::type_of).collect()),
                Kind::Uniform(item) => Type::List(item.clone().into()),
                Kind::Set(item) => Type::Set(item.clone().into()),
                Kind::Unknown => Type::Unknown,
            },
            Self::Mapping(it) => match &it.kind {
                Kind::Mixed => Type::object(it.items.iter().map(|(key, value)| (key.clone(), value.type_of()))),
                Kind::Uniform(item) => Type::Map(item.clone().into()),
                Kind::Set(_) | Kind::Unknown => Type::Unknown,
            },
        }
    }
}

impl Type {
    pub(crate) fn object(attributes: impl Iterator<Item = (Rc<str>, Type)>) -> Self {
        Self::Object(Rc::new(attributes.map(|(key, own)| (key, Attribute { own, default: None })).collect()))
    }

    pub(crate) fn parts(&self) -> Vec<&Type> {
        match self {
            Self::List(item) | Self::Set(item) | Self::Map(item) => vec![item],
            Self::Tuple(items) => items.iter().collect(),
            Self::Object(attributes) => attributes.values().map(|attribute| &attribute.own).collect(),
            _ => Vec::new(),
        }
    }

    pub(crate) fn has(&self, test: &impl Fn(&Type) -> bool) -> bool {
        test(self) || self.parts().into_iter().any(|part| part.has(test))
    }

    pub(crate) fn is_certain(&self) -> bool {
        !self.has(&|part| matches!(part, Self::Unknown | Self::Common))
    }

    pub(crate) fn is_primitive(&self) -> bool {
        matches!(self, Self::String | Self::Number | Self::Bool)
    }

    /// The type that values of all of `types` are converted to, in a conditional or a list.
    pub(crate) fn unify(types: &[&Type]) -> Outcome<Type> {
        let all = |test: fn(&Type) -> bool| types.iter().all(|one| test(one));
        let any = |test: fn(&Type) -> bool| types.iter().any(|one| test(one));
        let item = || Self::unify(&types.iter().flat_map(|one| one.parts()).collect::<Vec<_>>()).map(Rc::new);
        let by_place = || {
            let parts: Vec<_> = types.iter().map(|one| one.parts()).collect();
            let at = |place: usize| Self::unify(&parts.iter().map(|parts| parts[place]).collect::<Vec<_>>());
            (0..parts[0].len()).map(at).collect::<Outcome<Vec<_>>>()
        };
        Ok(match types {
            [] => Self::Any,
            [only] => (*only).clone(),
            [first, rest @ ..] if rest.iter().all(|one| one == first) && first.is_certain() => (*first).clone(),
            // Beside `any`, Terraform's choice depends on the kind of the others, and on whether their values are null.
            _ if any(|one| matches!(one, Self::Any | Self::Unknown | Self::Common)) => Self::Common,
            _ if all(Self::is_primitive) && any(|one| *one == Self::String) => Self::String,
            [Self::Tuple(first), ..]
                if types.iter().all(|one| matches!(one, Self::Tuple(it) if it.len() == first.len())) =>
            {
                Self::Tuple(by_place()?.into())
            }
            [Self::Object(first), ..]
                if types.iter().all(|one| matches!(one, Self::Object(it) if it.keys().eq(first.keys()))) =>
            {
                Self::object(first.keys().cloned().zip(by_place()?))
            }
            _ if all(|one| matches!(one, Self::Tuple(_) | Self::List(_))) => Self::List(item()?),
            _ if all(|one| matches!(one, Self::Object(_) | Self::Map(_))) => Self::Map(item()?),
            _ if all(|one| matches!(one, Self::Set(_))) => Self::Set(item()?),
            [set @ Self::Set(_), Self::Tuple(empty)] | [Self::Tuple(empty), set @ Self::Set(_)] if empty.is_empty() => {
                (*set).clone()
            }
            _ => return Err(Stop::CannotTell),
        })
    }

    pub(crate) fn digest(&self) -> Digest {
        let name = match self {
            Self::Any => "any",
            Self::Unknown => "unknown",
            Self::Common => "common",
            Self::String => "string",
            Self::Number => "number",
            Self::Bool => "bool",
            Self::List(_) => "list",
            Self::Set(_) => "set",
            Self::Map(_) => "map",
            Self::Tuple(_) => "tuple",
            Self::Object(attributes) => {
                let of = |(key, it): (&Rc<str>, &Attribute)| {
                    digest_of(key, it.default.iter().map(Value::digest).chain([it.own.digest()]))
                };
                return digest_of("object", attributes.iter().map(of));
            }
        };
        digest_of(name, self.parts().into_iter().map(Self::digest))
    }

    /// It stands for this type among the inputs of a hole.
    pub(crate) fn as_input(&self) -> Value {
        Value::Null(self.clone())
    }
}
