//! Configuration as code: an organization's records as one document, which names them and has no ids.

mod apply;
mod difference;
mod present;
mod spec;

use std::collections::BTreeMap;

use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use difference::{Action, FieldChange, RecordChange};
pub use spec::{Config, RunTaskSpec, WorkflowSpec, WorkspaceSpec};

use crate::binding::{self, Schedule, SetupKey};
use crate::organization::Change;
use crate::user::Admin;
use crate::{Engine, Error, Result};
use apply::Applier;
use present::Present;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ApplyConfig {
    pub config: Config,
    /// The value of each variable that an `hmac_key_env` or a `notification_url_env` names.
    #[serde(default)]
    #[schema(value_type = BTreeMap<String, String>, write_only)]
    pub secrets: BTreeMap<String, SecretString>,
    /// Change nothing, and tell what would change.
    #[serde(default)]
    pub dry_run: bool,
    /// Delete what `config` omits.
    #[serde(default)]
    pub prune: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct AppliedConfig {
    pub changes: Vec<RecordChange>,
    /// What `config` omits and was left alone, since `prune` was not set.
    pub omitted: Vec<String>,
    /// Of a dry run: the batches that result, under `workspaces.NAME` and `workflows.KEY`.
    pub schedules: BTreeMap<String, Schedule>,
}

/// The closest of `names` to a misspelt one, if any is close.
pub fn nearest<'a>(typed: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase().replace('-', "_");
    let scored = names.into_iter().map(|name| (strsim::jaro_winkler(&typed, &name.to_lowercase()), name));
    scored.filter(|(score, _)| *score > 0.7).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}

impl Engine {
    /// A document that applies with no change. It says which secrets there are, and holds none.
    pub async fn export_config(&self, admin: &Admin) -> Result<Config> {
        // For its lock, so that no other change is read in part. It is never committed.
        let mut tx = self.store.begin().await?;
        let mut change = Change::begin(&mut tx, admin.organization.id.clone(), admin.actor(), self.clock.now()).await?;
        Ok(Present::load(&mut change).await?.config())
    }

    /// All or nothing. A dry run does the same work and does not commit, so it fails where the real one would.
    pub async fn apply_config(&self, admin: &Admin, request: ApplyConfig) -> Result<AppliedConfig> {
        let ApplyConfig { mut config, secrets, dry_run, prune } = request;
        if prune && config == Config::default() {
            return Err(Error::invalid("the configuration is empty, so pruning would delete everything"));
        }
        config.normalize()?;
        let mut tx = self.store.begin().await?;
        let mut change = Change::begin(&mut tx, admin.organization.id.clone(), admin.actor(), self.clock.now()).await?;
        let before = Present::load(&mut change).await?;
        let applier =
            Applier { engine: self, change: &mut change, before: before.config(), present: before.clone(), prune };
        applier.apply(&config, &secrets).await?;

        let after = Present::load(&mut change).await?;
        let changes = difference::between(&before, &after);
        let omitted = difference::omitted(&after.config(), &config);
        let mut schedules = BTreeMap::new();
        if dry_run {
            // A run task may be bound anywhere, or be global.
            let reaches_all = changes.iter().any(|change| change.record.starts_with("run_tasks."));
            for (name, key) in setups(&change, &after, &config, reaches_all) {
                schedules.extend(binding::load_setup(change.tx, &key).await?.map(|setup| (name, Schedule::of(&setup))));
            }
        } else if !changes.is_empty() {
            tx.commit().await?;
            self.end_results_of_stopped_applications().await;
        }
        Ok(AppliedConfig { changes, omitted, schedules })
    }
}

/// Of the workspaces and published workflows that `config` names, or of all.
fn setups(change: &Change<'_>, present: &Present, config: &Config, all: bool) -> Vec<(String, SetupKey)> {
    let key = |workspace: &str| SetupKey::of_workspace(&change.organization_id, workspace);
    let workspaces = present.workspaces.keys().filter(|name| all || config.workspaces.contains_key(*name));
    let workflows = present.workflows.values().filter(|workflow| all || config.workflows.contains_key(&workflow.key));
    let workflows = workflows.filter_map(|workflow| {
        let (used, definition) = workflow.startable().ok()?;
        let key = SetupKey { workflow: Some((used.id, used.version)), ..key(definition.workspace.as_ref()?.as_str()) };
        Some((format!("workflows.{}", used.key), key))
    });
    workspaces.map(|name| (format!("workspaces.{name}"), key(name))).chain(workflows).collect()
}
