//! The batches that a workspace's runs get, as the API shows them.

use std::sync::Arc;

use runtask_machine::id::{RunTaskId, WorkspaceId};
use runtask_machine::{Batches, BindingSource, Condition, Enforcement, Placement, Result, Setup, SetupKey, Stage};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Catalog, workspace};
use crate::identity::{Caller, Member};

/// The batches that a run would get now.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Schedule {
    pub workspace_id: WorkspaceId,
    pub stages: Vec<ScheduledStage>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ScheduledStage {
    pub stage: Stage,
    pub batches: Vec<ScheduledBatch>,
    /// Why the bindings have no right order. Every run then fails at this stage.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub contradiction: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ScheduledBatch {
    pub index: usize,
    pub priority: u32,
    pub bindings: Vec<ScheduledBinding>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ScheduledBinding {
    pub run_task_id: RunTaskId,
    pub run_task_name: String,
    /// The strictest that it may run at.
    pub enforcement_level: Enforcement,
    /// It runs only if one of its conditions holds.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_conditional: bool,
    /// Those that can make a difference: to whether it runs, or to its level.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<Condition>,
    pub priority: u32,
    /// The most specific source, which sets the priority unless the run task has to wait for another.
    pub source: Option<BindingSource>,
    pub sources: Vec<BindingSource>,
}

impl Schedule {
    pub(crate) fn of(setup: &Setup) -> Self {
        let binding = |placement: &Placement| ScheduledBinding {
            run_task_id: placement.run_task.id.clone(),
            run_task_name: placement.run_task.name.clone(),
            enforcement_level: placement.enforcement(),
            conditions: placement.demand.conditions.clone(),
            is_conditional: placement.demand.always.is_none(),
            priority: placement.priority,
            source: placement.sources.last().copied(),
            sources: placement.sources.clone(),
        };
        let stages = Stage::ALL.iter().map(|&stage| {
            let Batches { placements, contradiction, .. } = setup.stage(stage);
            let batches = placements.chunk_by(|a, b| a.priority == b.priority).enumerate().map(|(index, batch)| {
                ScheduledBatch { index, priority: batch[0].priority, bindings: batch.iter().map(binding).collect() }
            });
            ScheduledStage { stage, batches: batches.collect(), contradiction }
        });
        Self { workspace_id: setup.workspace.id.clone(), stages: stages.collect() }
    }
}

impl Catalog {
    pub async fn schedule(&self, member: &Member, workspace: &str) -> Result<Schedule> {
        Ok(Schedule::of(&*self.setup_for(member, workspace).await?))
    }

    pub(crate) async fn setup_for(&self, member: &Caller, workspace: &str) -> Result<Arc<Setup>> {
        let setup = self
            .setups
            .get(
                &mut self.store.read(),
                SetupKey::of_workspace(&member.organization.id, workspace),
                member.config_version,
            )
            .await?;
        setup.ok_or_else(|| workspace::absent(workspace))
    }
}
