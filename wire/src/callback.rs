//! Reads a callback. Senders vary, so only the status is strict, and a verdict is not lost over any other field.

use std::collections::{BTreeMap, HashSet};

use runtask_machine::id::ResultId;
use runtask_machine::{Callback, Error, Level, Outcome, OutcomesSummary, Result, ResultStatus, Tag, Time};
use runtask_plan::shorten_between_words;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::field;

pub const MAX_CALLBACK_BYTES: usize = 16 << 20;

const MAX_MESSAGE_BYTES: usize = 64 << 10;

/// The result after a callback.
#[derive(Debug, Serialize, ToSchema)]
pub struct Receipt {
    pub id: ResultId,
    pub status: ResultStatus,
    /// While it is running: when it times out unless it is heard from.
    pub deadline: Option<Time>,
    pub outcomes_summary: OutcomesSummary,
}

/// The status that the engine would take from `body`, or why it would refuse it.
pub fn check_callback(body: &[u8]) -> Result<&'static str> {
    read_callback(body, &|text| text, |_| Ok(())).map(|(callback, _)| callback.status.as_str())
}

/// `redact` takes the run task's credentials out of a text. `keep` gets each outcome as it is read.
pub fn read_callback<T>(
    body: &[u8],
    redact: &dyn Fn(String) -> String,
    keep: impl Fn(&Outcome) -> Result<T>,
) -> Result<(Callback, Vec<T>)> {
    Reader(redact).callback(body, keep)
}

struct Reader<'a>(&'a dyn Fn(String) -> String);

impl Reader<'_> {
    fn callback<T>(&self, body: &[u8], keep: impl Fn(&Outcome) -> Result<T>) -> Result<(Callback, Vec<T>)> {
        let text = String::from_utf8_lossy(body);
        let text = text.trim_start_matches('\u{feff}');
        let unreadable = |error| Error::unreadable(format!("the callback is not JSON: {error}"));
        let compact = runtask_plan::json::compact(text)?;
        serde_json::from_str::<serde::de::IgnoredAny>(text).map_err(unreadable)?;
        let root: Value =
            serde_json::from_str(&runtask_plan::json::quote_huge_numbers(&compact)).map_err(unreadable)?;

        let data = &root["data"];
        let fields = [&data["attributes"], data, &root].into_iter().find(|fields| !fields["status"].is_null());
        let fields =
            fields.ok_or_else(|| Error::invalid("data.attributes.status is required: running, passed or failed"))?;
        let status = fields["status"].as_str().and_then(|status| status.parse().ok()).ok_or_else(|| {
            let given = shorten_between_words(&self.0(fields["status"].to_string()), 300);
            Error::invalid(format!("status must be running, passed or failed, not {given}"))
        })?;

        let related = &data["relationships"];
        let places = [
            &related["outcomes"],
            &related["task-result-outcomes"],
            &related["task_result_outcomes"],
            &fields["outcomes"],
        ];
        let outcomes = places.into_iter().flat_map(|place| list(place.get("data").unwrap_or(place)));
        // JSON:API lets a relationship hold only references, to resources that are `included`.
        let is_outcome = |resource: &&Value| resource["type"].as_str().is_some_and(|kind| kind.ends_with("outcomes"));
        let included = list(&root["included"]).iter().filter(is_outcome);
        let ids: HashSet<_> = included.clone().map(|outcome| &outcome["id"]).filter(|id| !id.is_null()).collect();
        let outcomes = outcomes
            .filter(|outcome| outcome.get("attributes").is_some() || !ids.contains(&outcome["id"]))
            .chain(included)
            .filter(|outcome| outcome.is_string() || outcome.as_object().is_some_and(|fields| !fields.is_empty()));
        let outcomes = outcomes.map(|outcome| keep(&self.outcome(outcome))).collect::<Result<_>>()?;
        let message = self.text(&fields["message"]).map(|message| shorten_between_words(&message, MAX_MESSAGE_BYTES));
        Ok((
            Callback { status, message, url: self.url(&fields["url"]), new_outcomes: OutcomesSummary::default() },
            outcomes,
        ))
    }

    fn outcome(&self, outcome: &Value) -> Outcome {
        let fields = outcome.get("attributes").filter(|attributes| attributes.is_object()).unwrap_or(outcome);
        let mut tags = BTreeMap::<_, Vec<_>>::new();
        for (name, values) in fields["tags"].as_object().into_iter().flatten() {
            tags.entry(self.0(name.clone())).or_default().extend(list(values).iter().map(|value| self.tag(value)));
        }
        let id =
            [&fields["outcome-id"], &fields["outcome_id"], &outcome["id"]].into_iter().find_map(|id| self.text(id));
        Outcome {
            outcome_id: id.unwrap_or_default(),
            description: self
                .text(if outcome.is_string() { outcome } else { &fields["description"] })
                .unwrap_or_default(),
            body: self.text(&fields["body"]),
            url: self.url(&fields["url"]),
            tags,
            waived: None,
        }
    }

    fn tag(&self, tag: &Value) -> Tag {
        let level = tag["level"].as_str().and_then(|level| level.trim().to_ascii_lowercase().parse().ok());
        let label = if tag.is_object() { &tag["label"] } else { tag };
        Tag { label: self.text(label).unwrap_or_default(), level: level.unwrap_or(Level::None) }
    }

    fn text(&self, value: &Value) -> Option<String> {
        let text = match value {
            Value::Null => return None,
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        Some(self.0(text)).filter(|text| !text.is_empty())
    }

    /// People will click on it, so anything but http and https is dropped.
    fn url(&self, value: &Value) -> Option<String> {
        self.text(value).map(|url| url.trim().to_owned()).filter(|url| field::http_url("url", url).is_ok())
    }
}

/// An array's items. A single value counts as a list of one.
fn list(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        single => std::slice::from_ref(single),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::select;
    use serde_json::json;

    use super::*;
    use crate::arbitrary;
    use runtask_machine::{CallbackStatus, ErrorKind};

    fn trimmings() -> impl Strategy<Value = Value> {
        arbitrary::json(&[
            "data",
            "attributes",
            "status",
            "outcome-id",
            "description",
            "body",
            "url",
            "tags",
            "label",
            "level",
            "Status",
        ])
    }

    fn body(status: &Value, [message, url, outcomes, id]: &[Value; 4]) -> String {
        let attributes = json!({ "status": status, "message": message, "url": url, "outcomes": outcomes });
        json!({ "data": { "id": id, "attributes": attributes, "relationships": { "outcomes": id } } }).to_string()
    }

    proptest! {
        #![proptest_config(arbitrary::seeded())]

        #[test]
        fn no_trimmings_lose_or_change_a_verdict(status in select(CallbackStatus::ALL), rest in prop::array::uniform4(trimmings())) {
            let (callback, _) = read_callback(body(&json!(status), &rest).as_bytes(), &|text| text, |_| Ok(())).unwrap();
            prop_assert_eq!(callback.status, status);
            prop_assert_eq!(callback.url, None);
        }

        #[test]
        fn anything_else_for_a_status_is_invalid(status in trimmings(), rest in prop::array::uniform4(trimmings())) {
            prop_assert_eq!(check_callback(body(&status, &rest).as_bytes()).map_err(|error| error.kind()), Err(ErrorKind::Invalid));
        }

        #[test]
        fn damage_never_turns_a_failure_into_a_pass(rest in prop::array::uniform4(trimmings()), damage in arbitrary::damage()) {
            let read = check_callback(&arbitrary::damaged(body(&json!("failed"), &rest).into(), &damage)).map_err(|error| error.kind());
            prop_assert!(matches!(read, Ok("failed") | Err(ErrorKind::Invalid | ErrorKind::Unreadable)), "{read:?}");
        }
    }
}
