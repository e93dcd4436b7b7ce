//! All the configuration that a run's transitions depend on, cached by the organization's version.

use std::collections::BTreeMap;
use std::sync::Arc;

use quick_cache::sync::Cache;

use super::{BindingSource, Placement, Stage, schedule};
use crate::application::{ApplicationId, Standing};
use crate::id::OrganizationId;
use crate::run_task::RunTask;
use crate::store::Connection;
use crate::workspace::{self, Workspace};
use crate::{ErrorKind, Result};

/// A workspace as a run finds it now.
#[derive(Debug, Clone)]
pub(crate) struct Setup {
    pub(crate) workspace: Workspace,
    /// The enabled bindings of enabled run tasks, not yet merged.
    pub(crate) placements: Vec<Placement>,
    /// All of the organization's: a stage under way may use one that is no longer bound.
    pub(crate) applications: BTreeMap<ApplicationId, Standing>,
}

impl Setup {
    /// What runs at `stage`, by priority, each run task once.
    pub(crate) fn stage(&self, stage: Stage) -> Vec<Placement> {
        schedule::merge(self.placements.iter().filter(|placement| placement.stage == stage))
    }
}

pub(crate) struct SetupCache(Cache<(OrganizationId, String), (i64, Arc<Setup>)>);

impl Default for SetupCache {
    fn default() -> Self {
        Self(Cache::new(1_024))
    }
}

impl SetupCache {
    /// The setup as of `config_version` or later. None if there is no such workspace.
    pub(crate) async fn get(
        &self,
        connection: &mut Connection,
        organization_id: &OrganizationId,
        config_version: i64,
        workspace: &str,
    ) -> Result<Option<Arc<Setup>>> {
        let key = (organization_id.clone(), workspace.to_owned());
        if let Some((_, setup)) = self.0.get(&key).filter(|(version, _)| *version == config_version) {
            return Ok(Some(setup));
        }
        let setup = load(connection, organization_id, workspace).await?.map(Arc::new);
        if let Some(setup) = &setup {
            self.0.insert(key, (config_version, setup.clone()));
        }
        Ok(setup)
    }
}

/// Reads until no change came in between: half of one change and half of the next could lack a gate
/// that both have.
async fn load(connection: &mut Connection, organization_id: &OrganizationId, workspace: &str) -> Result<Option<Setup>> {
    let version = || sql!("SELECT config_version FROM organizations WHERE id = ?", organization_id);
    let mut before: i64 = connection.one(version()).await?.get("config_version")?;
    for _ in 0..100 {
        let setup = match workspace::find(connection, organization_id, workspace).await {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            workspace => read(connection, organization_id, workspace?).await?,
        };
        let after = connection.one(version()).await?.get("config_version")?;
        if after == before {
            return Ok(Some(setup));
        }
        before = after;
    }
    Err(crate::Error::unavailable("the configuration is changing too fast to be read"))
}

async fn read(connection: &mut Connection, organization_id: &OrganizationId, workspace: Workspace) -> Result<Setup> {
    let tasks = sql!(
        "SELECT * FROM run_tasks WHERE organization_id = ? AND enabled
             AND (is_global OR id IN (SELECT run_task_id FROM bindings WHERE workspace_id = ?))",
        organization_id,
        workspace.id,
    );
    let mut placements = Vec::new();
    let mut snapshots = BTreeMap::new();
    for task in connection.list(tasks, RunTask::from_row).await? {
        let snapshot = Arc::new(task.snapshot());
        placements.extend(task.global_stages.iter().filter(|_| task.is_global).map(|stage| Placement {
            run_task: snapshot.clone(),
            stage: *stage,
            enforcement: task.global_enforcement_level,
            priority: task.global_priority,
            sources: vec![BindingSource::Global],
        }));
        snapshots.insert(task.id, snapshot);
    }
    for row in connection.all(sql!("SELECT * FROM bindings WHERE workspace_id = ? AND enabled", workspace.id)).await? {
        if let Some(snapshot) = snapshots.get(&row.get("run_task_id")?) {
            placements.push(Placement {
                run_task: snapshot.clone(),
                stage: row.get("stage")?,
                enforcement: row.get("enforcement_level")?,
                priority: row.get("priority")?,
                sources: vec![BindingSource::Workspace],
            });
        }
    }
    Ok(Setup { workspace, placements, applications: Standing::load_all(connection, organization_id).await? })
}
