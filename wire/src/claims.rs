//! The claims that a trust rule asks of an ID token.

use std::collections::{BTreeMap, BTreeSet};

use runtask_machine::{Error, Provider, Result};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::field;

const MAX_CLAIMS: usize = 30;

const MAX_VALUES: usize = 500;

/// Each claim has a value, or a list of values of which one must match.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(value_type = Object)]
pub struct RequiredClaims(BTreeMap<String, Values>);

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
enum Values {
    One(String),
    Any(Vec<String>),
}

/// Providers send ids and booleans as text, and people write them bare.
impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let text = |value: Value| match value {
            Value::String(text) => Ok(text),
            Value::Bool(_) => Ok(value.to_string()),
            Value::Number(number) if !number.is_f64() => Ok(number.to_string()),
            _ => Err(serde::de::Error::custom("a claim takes text, or a list of texts")),
        };
        match Value::deserialize(from)? {
            Value::Array(values) => values.into_iter().map(text).collect::<Result<_, _>>().map(Self::Any),
            value => text(value).map(Self::One),
        }
    }
}

impl Values {
    fn all(&self) -> &[String] {
        match self {
            Self::One(value) => std::slice::from_ref(value),
            Self::Any(values) => values,
        }
    }
}

/// Whether the claim is the id of a repository, a project or an owner. A name can pass to a stranger, and an id cannot.
pub fn is_pin(provider: Provider, name: &str) -> bool {
    const HOLDERS: [&str; 9] =
        ["repository", "repo", "project", "owner", "namespace", "organization", "org", "workspace", "account"];
    match provider {
        Provider::Github => matches!(name, "repository_id" | "repository_owner_id"),
        Provider::Gitlab => matches!(name, "project_id" | "namespace_id" | "job_project_id" | "job_namespace_id"),
        Provider::Other => {
            let plain = name.replace(['_', '-'], "").to_lowercase();
            let holder = plain.strip_suffix("uuid").or(plain.strip_suffix("id"));
            name == "sub" || holder.is_some_and(|holder| HOLDERS.iter().any(|known| holder.ends_with(known)))
        }
    }
}

impl RequiredClaims {
    /// A name that comes again adds a value.
    pub fn from_pairs<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let mut claims = BTreeMap::<String, Values>::new();
        for (name, value) in pairs {
            let values = match claims.remove(name) {
                Some(earlier) => Values::Any([earlier.all(), &[value.to_owned()]].concat()),
                None => Values::One(value.to_owned()),
            };
            claims.insert(name.to_owned(), values);
        }
        Self(claims)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &[String])> {
        self.0.iter().map(|(name, values)| (name.as_str(), values.all()))
    }

    /// `NAME = VALUE` for each value.
    pub fn lines(&self) -> Vec<String> {
        self.iter().flat_map(|(name, values)| values.iter().map(move |value| format!("{name} = {value}"))).collect()
    }

    pub fn check(&self, provider: Provider) -> Result<()> {
        if self.0.len() > MAX_CLAIMS || self.iter().map(|(_, values)| values.len()).sum::<usize>() > MAX_VALUES {
            return Err(Error::invalid(format!("claims may have {MAX_CLAIMS} names and {MAX_VALUES} values at most")));
        }
        for (name, values) in self.iter() {
            field::name("claims: a name", name)?;
            let place = format!("claims: {name}");
            if matches!(name, "iss" | "aud") {
                return Err(Error::invalid(format!("{place} is set by the rule's issuer and audience")));
            }
            if values.is_empty() {
                return Err(Error::invalid(format!("{place} has an empty list, which no job would meet")));
            }
            for value in values {
                field::text(&place, value, 1_000)?;
                if name.contains(char::is_control) || value.contains(char::is_control) {
                    return Err(Error::invalid(format!("{place} holds a line break or another control character")));
                }
                if is_pin(provider, name) {
                    field::filled(&place, value, 1_000)?;
                    if provider != Provider::Other && !value.bytes().all(|byte| byte.is_ascii_digit()) {
                        return Err(Error::invalid(format!("{place} must be a numeric id, not `{value}`")));
                    }
                }
            }
        }
        let pins = match provider {
            _ if self.0.keys().any(|name| is_pin(provider, name)) => return Ok(()),
            Provider::Github => "repository_id or repository_owner_id",
            Provider::Gitlab => "project_id, namespace_id, job_project_id or job_namespace_id",
            Provider::Other => "sub, or the id of a repository, project or owner, such as project_id",
        };
        Err(Error::invalid(format!("claims must pin {pins}; without an id, a stranger's job could meet the rule")))
    }

    /// Whether every token that meets `other` meets these.
    pub fn follow_from(&self, other: &Self) -> bool {
        let follows = |name, values: &[String]| {
            other.0.get(name).is_some_and(|others| others.all().iter().all(|value| values.contains(value)))
        };
        self.iter().all(|(name, values)| follows(name, values))
    }

    /// Their names. To ask for a repository is to ask for its owner too.
    pub fn names(&self) -> BTreeSet<&str> {
        let owners = self.0.keys().filter_map(|name| match name.as_str() {
            "repository_id" => Some("repository_owner_id"),
            "project_id" => Some("namespace_id"),
            "job_project_id" => Some("job_namespace_id"),
            _ => None,
        });
        self.0.keys().map(String::as_str).chain(owners).collect()
    }
}
