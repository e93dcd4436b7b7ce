//! What an admin may say about a run task, and the rules for it.

use runtask_machine::{ApprovalRule, Enforcement, Error, PlanAccess, Result, Rule, Stage, Time};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use utoipa::ToSchema;

use super::approval::ApprovalFields;
use super::{RunTask, RunTaskKind, in_run_order};
use crate::field;
use crate::id::new_id;

const MAX_SECONDS: i64 = 30 * 24 * 3600;
const WEEK: u32 = 7 * 24 * 3600;
pub(crate) const DEFAULT_ATTEMPTS: u32 = 6;
const MAX_ATTEMPTS: i64 = 100;

/// A create needs `name`, and `endpoint_url`, `approval` or `rules`. An update changes the fields given.
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RunTaskFields {
    pub name: Option<String>,
    pub description: Option<String>,
    /// `webhook` unless given. It cannot be changed.
    pub kind: Option<RunTaskKind>,
    pub endpoint_url: Option<String>,
    /// Signs the webhooks. Write-only; an empty text removes it.
    #[schema(value_type = Option<String>, write_only)]
    pub hmac_key: Option<SecretString>,
    pub approval: Option<ApprovalFields>,
    /// Of a policy: all of them, 200 at most.
    pub rules: Option<Vec<Rule>>,
    /// The same as `approval.notification_url`.
    #[schema(value_type = Option<String>, write_only)]
    pub notification_url: Option<SecretString>,
    pub enabled: Option<bool>,
    /// The silence allowed between signs of life: 600 unless given, and 7 days for an approval.
    #[schema(minimum = 1, maximum = 2592000)]
    pub timeout_seconds: Option<i64>,
    /// The time allowed in all: 3600 unless given, and 7 days for an approval.
    #[schema(minimum = 1, maximum = 2592000)]
    pub max_run_seconds: Option<i64>,
    /// How often the webhook is tried: 6 unless given.
    #[schema(minimum = 1, maximum = 100)]
    pub max_attempts: Option<i64>,
    /// Join every workspace of the organization.
    pub is_global: Option<bool>,
    /// A global run task joins only the workspaces that have all of these labels.
    pub global_labels: Option<Vec<String>>,
    /// `post_plan` unless given.
    pub global_stages: Option<Vec<Stage>>,
    /// Remember the order of `global_stages`. Otherwise the same stages in any order change nothing.
    #[serde(skip)]
    pub keeps_stage_order: bool,
    pub global_enforcement_level: Option<Enforcement>,
    #[schema(minimum = 0, maximum = 2147483647)]
    pub global_priority: Option<i64>,
    /// The condition of its global binding, in CEL. Null removes it.
    #[serde(default, deserialize_with = "field::nullable")]
    pub global_when: Option<Option<String>>,
    /// Its tokens are signed with this application's secret, and scoped by its roles.
    #[serde(default, deserialize_with = "field::nullable")]
    pub application_id: Option<Option<i64>>,
    /// `redacted` unless given.
    pub plan_access: Option<PlanAccess>,
}

impl RunTaskFields {
    /// A new run task, before these fields are applied to it.
    pub fn defaults(&self, now: Time) -> Result<RunTask> {
        let kind = self.kind.unwrap_or(RunTaskKind::Webhook);
        let is_approval = kind == RunTaskKind::Approval;
        Ok(RunTask {
            id: new_id(),
            revision: 1,
            name: field::required("name", self.name.clone())?,
            description: String::new(),
            kind,
            endpoint_url: None,
            approval: is_approval.then_some(ApprovalRule { required: 1, ..ApprovalRule::default() }),
            rules: (kind == RunTaskKind::Policy).then(Vec::new),
            has_notification_url: false,
            sealed_notification_url: None,
            has_hmac_key: false,
            sealed_hmac_key: None,
            enabled: true,
            timeout_seconds: if is_approval { WEEK } else { 600 },
            max_run_seconds: if is_approval { WEEK } else { 3600 },
            max_attempts: DEFAULT_ATTEMPTS,
            is_global: false,
            global_labels: Vec::new(),
            global_stages: vec![Stage::PostPlan],
            listed_global_stages: vec![Stage::PostPlan],
            global_enforcement_level: Enforcement::Advisory,
            global_priority: 0,
            global_when: None,
            application_id: None,
            plan_access: PlanAccess::default(),
            created_at: now,
        })
    }

    /// The HMAC key and the notification URL.
    pub(super) fn take_secrets(&mut self) -> Result<(Option<SecretString>, Option<SecretString>)> {
        self.hmac_key.as_ref().map(|key| field::text("hmac_key", key.expose_secret(), 1_000)).transpose()?;
        let url = self
            .approval
            .as_mut()
            .and_then(|approval| approval.notification_url.take())
            .or(self.notification_url.take());
        url.iter()
            .map(SecretString::expose_secret)
            .filter(|url| !url.is_empty())
            .try_for_each(|url| field::http_url("notification_url", url).map(drop))?;
        Ok((self.hmac_key.take(), url))
    }

    pub(super) fn apply(self, task: &mut RunTask) -> Result<()> {
        self.apply_limits(task)?;
        self.apply_stages(task);
        field::set(&mut task.name, self.name);
        field::set(&mut task.description, self.description);
        field::set(
            &mut task.endpoint_url,
            self.endpoint_url.map(|url| Some(url.trim().to_owned()).filter(|url| !url.is_empty())),
        );
        if self.kind.is_some_and(|kind| kind != task.kind) {
            return Err(Error::invalid("kind cannot be changed; create another run task"));
        }
        match (&mut task.approval, self.approval) {
            (Some(rule), fields) => fields.unwrap_or_default().apply(rule)?,
            (None, Some(_)) => return Err(Error::invalid("approval is for a run task whose kind is approval")),
            (None, None) => {}
        }
        match (&mut task.rules, self.rules) {
            (Some(rules), given) => {
                // A stored rule that no longer compiles must not keep its policy from being renamed or disabled.
                if given.as_ref().is_some_and(|given| given != rules) || rules.is_empty() {
                    runtask_policy::check_rules(given.as_deref().unwrap_or_default())?;
                }
                field::set(rules, given);
            }
            (None, Some(_)) => return Err(Error::invalid("rules is for a run task whose kind is policy")),
            (None, None) => {}
        }
        field::set(
            &mut task.global_when,
            self.global_when.map(|when| field::condition("global_when", when)).transpose()?,
        );
        field::set(&mut task.enabled, self.enabled);
        field::set(&mut task.is_global, self.is_global);
        let labels = self.global_labels.map(|labels| field::labels("global_labels", labels));
        field::set(&mut task.global_labels, labels.transpose()?);
        field::set(&mut task.global_enforcement_level, self.global_enforcement_level);
        field::set(&mut task.application_id, self.application_id);
        field::set(&mut task.plan_access, self.plan_access);
        if let Some(priority) = self.global_priority {
            task.global_priority = field::priority("global_priority", priority)?;
        }
        field::name("name", &task.name)?;
        field::text("description", &task.description, field::MAX_MESSAGE)?;
        task.endpoint_url.as_deref().map(|url| field::http_url("endpoint_url", url)).transpose()?;
        if task.is_global && task.global_stages.is_empty() {
            return Err(Error::invalid(
                "global_stages is empty, so this global run task would never run; name a stage",
            ));
        }
        Ok(())
    }

    fn apply_stages(&self, task: &mut RunTask) {
        let Some(given) = &self.global_stages else { return };
        let stages = in_run_order(given);
        if self.keeps_stage_order || stages != task.global_stages {
            task.listed_global_stages.clone_from(&stages);
        }
        if self.keeps_stage_order {
            task.listed_global_stages.sort_by_key(|stage| given.iter().position(|one| one == stage));
        }
        task.global_stages = stages;
    }

    fn apply_limits(&self, task: &mut RunTask) -> Result<()> {
        let seconds = |name, given: Option<i64>| given.map(|value| field::number::<u32>(name, value, 1..=MAX_SECONDS));
        let silence = seconds("timeout_seconds", self.timeout_seconds).transpose()?;
        let total = seconds("max_run_seconds", self.max_run_seconds).transpose()?;
        // The limit that was not given makes way for the one that was.
        (task.timeout_seconds, task.max_run_seconds) = match (silence, total) {
            (Some(silence), Some(total)) if silence > total => {
                return Err(Error::invalid(format!(
                    "timeout_seconds ({silence}) must not be longer than max_run_seconds ({total})"
                )));
            }
            (Some(silence), Some(total)) => (silence, total),
            (Some(silence), None) => (silence, task.max_run_seconds.max(silence)),
            // Only a webhook sends heartbeats, so a shorter silence would end any other first.
            (None, Some(total)) if task.kind != RunTaskKind::Webhook => (total, total),
            (None, Some(total)) => (task.timeout_seconds.min(total), total),
            (None, None) => (task.timeout_seconds, task.max_run_seconds),
        };
        if let Some(attempts) = self.max_attempts {
            task.max_attempts = field::number("max_attempts", attempts, 1..=MAX_ATTEMPTS)?;
        }
        Ok(())
    }
}

/// Each kind has what it needs, and nothing that it would ignore.
pub(super) fn check_kind(task: &RunTask) -> Result<()> {
    let stray = match task.kind {
        RunTaskKind::Webhook => field::required("endpoint_url", task.endpoint_url.as_ref())
            .map(|_| task.has_notification_url.then_some("notification_url"))?,
        RunTaskKind::Approval | RunTaskKind::Policy => {
            let of_webhooks = [
                ("endpoint_url", task.endpoint_url.is_some()),
                ("hmac_key", task.has_hmac_key),
                ("application_id", task.application_id.is_some()),
                ("notification_url", task.has_notification_url && task.kind == RunTaskKind::Policy),
            ];
            of_webhooks.into_iter().find(|(_, is_set)| *is_set).map(|(name, _)| name)
        }
    };
    stray
        .map_or(Ok(()), |name| Err(Error::invalid(format!("{name} is not for a run task whose kind is {}", task.kind))))
}
