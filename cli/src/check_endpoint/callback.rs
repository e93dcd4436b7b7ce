//! Judges callbacks: what the engine would refuse is wrong, and what only it would forgive is a warning.

use axum::http::{Method, StatusCode};
use bytes::Bytes;
use runtask_machine::Level;
use serde_json::Value;

use super::{Finding, Grade};

#[derive(Clone)]
pub(super) struct Callback {
    /// As the engine reads it.
    pub(super) status: runtask_machine::Result<&'static str>,
    pub(super) has_token: bool,
    pub(super) method: Method,
    pub(super) content_type: String,
    pub(super) body: Bytes,
}

impl Callback {
    pub(super) fn refusal(&self) -> Option<(StatusCode, String)> {
        if ![Method::PATCH, Method::POST].contains(&self.method) {
            Some((StatusCode::METHOD_NOT_ALLOWED, format!("it was a {}, not a PATCH", self.method)))
        } else if !self.has_token {
            Some((
                StatusCode::UNAUTHORIZED,
                "it lacks `Authorization: Bearer` with the webhook's access_token".to_owned(),
            ))
        } else {
            self.status.as_ref().err().map(|error| (StatusCode::UNPROCESSABLE_ENTITY, error.to_string()))
        }
    }

    pub(super) fn verdict(&self) -> Option<&'static str> {
        self.status.clone().ok().filter(|status| *status != "running" && self.refusal().is_none())
    }

    /// Where it departs from the form that HCP Terraform documents.
    fn liberties(&self) -> Vec<&'static str> {
        let body: Value = serde_json::from_slice(&self.body).unwrap_or_default();
        let data = &body["data"];
        let outcomes = data["relationships"]["outcomes"]["data"].as_array().map_or(&[][..], Vec::as_slice);
        let is_named =
            |outcome: &Value| ["outcome-id", "description"].iter().all(|name| outcome["attributes"][name].is_string());
        let tags = outcomes
            .iter()
            .filter_map(|outcome| outcome["attributes"]["tags"].as_object())
            .flat_map(|tags| tags.values());
        let mut levels = tags.filter_map(Value::as_array).flatten().filter_map(|tag| tag["level"].as_str());
        let rules = [
            (self.method == Method::PATCH, "the method is not PATCH"),
            (self.content_type.starts_with("application/vnd.api+json"), "Content-Type is not application/vnd.api+json"),
            (data["type"] == "task-results", "data.type is not task-results"),
            (data["attributes"]["status"].is_string(), "the status is not in data.attributes"),
            (outcomes.iter().all(is_named), "an outcome lacks attributes.outcome-id or attributes.description"),
            (levels.all(|level| level.parse::<Level>().is_ok()), "a tag's level is not none, info, warning or error"),
        ];
        rules.into_iter().filter(|(holds, _)| !holds).map(|(_, liberty)| liberty).collect()
    }
}

pub(super) fn judge(callbacks: &[Callback], timeout: u32) -> Finding {
    if let Some((status, why)) = callbacks.iter().find_map(Callback::refusal) {
        return (Grade::Wrong, format!("malformed, and refused with {}: {why}", status.as_u16()));
    }
    match callbacks.iter().find_map(|callback| Some((callback.verdict()?, callback.liberties()))) {
        Some((verdict, liberties)) if liberties.is_empty() => (Grade::Ok, format!("reported {verdict}")),
        Some((verdict, liberties)) => {
            (Grade::Warning, format!("reported {verdict}, but HCP Terraform may refuse it: {}", liberties.join("; ")))
        }
        None if callbacks.is_empty() => (
            Grade::Wrong,
            format!(
                "no callback came; it had up to {timeout} s. If it is on another machine, see --listen and --public-url"
            ),
        ),
        None => (Grade::Wrong, format!("only heartbeats, and no verdict, came in {timeout} s")),
    }
}
