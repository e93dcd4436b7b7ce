//! Query strings.

use std::collections::{BTreeSet, HashMap};

use axum::extract::{FromRequestParts, MatchedPath};
use axum::http::request::Parts;
use runtask_engine::{Error, Result};
use serde::de::DeserializeOwned;
use utoipa::openapi::path::ParameterIn;
use utoipa::openapi::{OpenApi, RefOr};

use crate::App;
use crate::problem::Problem;

/// Clients add these to whatever they send, and to ignore one changes no answer's meaning.
const HARMLESS: [&str; 5] = ["after_event", "cursor", "format", "limit", "wait"];

pub(crate) struct Query<T>(pub(crate) T);

/// The query parameters that each path of v1 declares.
pub(crate) struct Parameters(HashMap<String, BTreeSet<String>>);

impl Parameters {
    pub(crate) fn of(document: &OpenApi) -> Self {
        let paths = document.paths.paths.iter().filter(|(path, _)| path.starts_with("/api/v1/"));
        let names = paths.map(|(path, item)| {
            let operations = [&item.get, &item.post, &item.put, &item.patch, &item.delete].into_iter().flatten();
            let parameters = operations.flat_map(|operation| operation.parameters.iter().flatten());
            let in_query = parameters.filter_map(|parameter| match parameter {
                RefOr::T(parameter) if parameter.parameter_in == ParameterIn::Query => Some(parameter.name.clone()),
                _ => None,
            });
            (path.clone(), in_query.collect())
        });
        Self(names.collect())
    }

    /// A misspelt filter would widen a list, and a misspelt `include` would hide findings from a gate.
    fn check(&self, path: &str, name: &str) -> Result<()> {
        match self.0.get(path) {
            Some(own) if !own.contains(name) && !HARMLESS.contains(&name) => {
                let own = own.iter().map(String::as_str).collect::<Vec<_>>().join(", ");
                Err(Error::invalid(format!("there is no query parameter `{name}`; this route takes {own}")))
            }
            _ => Ok(()),
        }
    }
}

impl<T: DeserializeOwned> FromRequestParts<App> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Problem> {
        let pairs = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        let path = parts.extensions.get::<MatchedPath>().map_or("", MatchedPath::as_str);
        for (name, _) in pairs {
            app.parameters.check(path, &name)?;
        }
        let query = serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(pairs));
        Ok(Self(query.map_err(|error| Error::invalid(format!("the query parameter {error}")))?))
    }
}
