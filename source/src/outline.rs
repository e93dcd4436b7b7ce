//! What the source says of a value that is known only after apply.

use std::collections::BTreeMap;

use crate::value::{Form, Number, Value};

#[derive(Debug, Clone, PartialEq)]
pub struct Placed {
    /// Of a resource's instance.
    pub address: String,
    pub path: Vec<Step>,
    pub outline: Outline,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Step {
    Key(String),
    Index(usize),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Outline {
    Null,
    Bool(bool),
    /// In decimal notation.
    Number(String),
    String(String),
    /// A string with holes. It is not JSON, whatever it looks like, since a hole can hold quotes.
    Text(Vec<Part>),
    /// A string that holds `value` as JSON. In a policy document, which is the same only by meaning, a string stands for
    /// a list of it, and lists of strings are sets.
    Json {
        value: Box<Outline>,
        is_by_meaning: bool,
    },
    List(Vec<Outline>),
    Object(BTreeMap<String, Outline>),
    /// A list that has each of `known`, in any order and any number of times.
    Members {
        known: Vec<Outline>,
        has_others: bool,
    },
    Hole(Hole),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Part {
    Literal(String),
    Hole(Hole),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Hole {
    /// None where it has no name.
    pub reference: Option<Reference>,
}

/// An attribute of a resource's instance. If that is a number or a boolean, it may have been turned into a string.
#[derive(Debug, Clone, PartialEq)]
pub struct Reference {
    pub address: String,
    pub resource_type: String,
    pub path: Vec<Step>,
    /// It is the cloud's own name for a managed resource. Any other hole may be `*`, empty or null.
    pub is_own_name: bool,
}

const NAMELESS: Outline = Outline::Hole(Hole { reference: None });

impl Outline {
    /// Of a value that is given to a provider. None if that says nothing.
    pub(crate) fn of_argument(value: &Value) -> Option<Self> {
        Some(Self::of(value, false)).filter(|outline| !matches!(outline, Self::Null) && *outline != NAMELESS)
    }

    /// Outside JSON, Terraform converts a value to a type that only the provider's schema has. There a list may become a
    /// set, and a number or a boolean a string or the other way round.
    fn of(value: &Value, is_in_json: bool) -> Self {
        let all = |items: &[Value]| items.iter().map(|item| Self::of(item, is_in_json)).collect();
        match value {
            Value::Null(_) => Self::Null,
            Value::Bool(value) if is_in_json => Self::Bool(*value),
            Value::Number(number) if is_in_json => Self::Number(number.to_string()),
            Value::Bool(_) | Value::Number(_) => NAMELESS,
            Value::String(text) if !is_in_json && (Number::parse(text).is_some() || value.to_bool().is_ok()) => {
                NAMELESS
            }
            Value::String(text) => Self::String(text.to_string()),
            Value::Sequence(it) if is_in_json => Self::List(all(&it.items)),
            Value::Sequence(it) => Self::Members { known: all(&it.items), has_others: false },
            Value::Mapping(it) => Self::Object(
                it.items.iter().map(|(key, value)| (key.to_string(), Self::of(value, is_in_json))).collect(),
            ),
            Value::Hole(hole) => match &hole.form {
                Form::Any | Form::AnyString | Form::Named { .. } => Self::Hole(Hole::of(value)),
                Form::Text(parts) => Self::Text(parts.iter().map(Part::of).collect()),
                Form::Json { value, is_by_meaning } => {
                    Self::Json { value: Self::of(value, true).into(), is_by_meaning: *is_by_meaning }
                }
                Form::Members { known, has_others } => Self::Members { known: all(known), has_others: *has_others },
            },
        }
    }
}

impl Part {
    fn of(value: &Value) -> Self {
        match value {
            Value::String(text) => Self::Literal(text.to_string()),
            _ => Self::Hole(Hole::of(value)),
        }
    }
}

impl Hole {
    fn of(value: &Value) -> Self {
        match value.form() {
            Some(Form::Named { reference, .. }) => Self { reference: Some(reference.clone()) },
            _ => Self { reference: None },
        }
    }
}
