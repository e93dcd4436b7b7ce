//! Merges bindings from their sources into the batches of a stage.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Enforcement, Setup, SetupKey, Stage};
use crate::id::{RunTaskId, WorkspaceId};
use crate::run_task::Snapshot;
use crate::user::Member;
use crate::{Engine, Result};

words! {
    /// Where a binding comes from, from the least specific to the most.
    pub enum BindingSource {
        Global = "global",
        Workspace = "workspace",
        Workflow = "workflow",
    }
}

/// A binding with its run task, ready to become a result.
#[derive(Debug, Clone)]
pub(crate) struct Placement {
    pub(crate) run_task: Arc<Snapshot>,
    pub(crate) stage: Stage,
    pub(crate) enforcement: Enforcement,
    pub(crate) priority: u32,
    pub(crate) sources: Vec<BindingSource>,
}

/// Each run task once, at its most specific priority and its strictest level, by priority and name.
pub(super) fn merge<'a>(placements: impl Iterator<Item = &'a Placement>) -> Vec<Placement> {
    let mut placements: Vec<_> = placements.collect();
    placements.sort_by_key(|placement| placement.sources.last());
    let mut merged = BTreeMap::<_, Placement>::new();
    for placement in placements {
        merged
            .entry(&placement.run_task.id)
            .and_modify(|merged| {
                merged.priority = placement.priority;
                merged.enforcement = merged.enforcement.max(placement.enforcement);
                merged.sources.extend(&placement.sources);
                merged.sources.dedup();
            })
            .or_insert_with(|| placement.clone());
    }
    let mut merged: Vec<_> = merged.into_values().collect();
    merged.sort_by(|a, b| (a.priority, &a.run_task.name).cmp(&(b.priority, &b.run_task.name)));
    merged
}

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
    pub enforcement_level: Enforcement,
    pub priority: u32,
    /// The most specific source, which sets the priority.
    pub source: Option<BindingSource>,
    pub sources: Vec<BindingSource>,
}

impl Schedule {
    pub(crate) fn of(setup: &Setup) -> Self {
        let binding = |placement: &Placement| ScheduledBinding {
            run_task_id: placement.run_task.id.clone(),
            run_task_name: placement.run_task.name.clone(),
            enforcement_level: placement.enforcement,
            priority: placement.priority,
            source: placement.sources.last().copied(),
            sources: placement.sources.clone(),
        };
        let stages = Stage::ALL.iter().map(|&stage| {
            let placements = setup.stage(stage);
            let batches = placements.chunk_by(|a, b| a.priority == b.priority).enumerate().map(|(index, batch)| {
                ScheduledBatch { index, priority: batch[0].priority, bindings: batch.iter().map(binding).collect() }
            });
            ScheduledStage { stage, batches: batches.collect() }
        });
        Self { workspace_id: setup.workspace.id.clone(), stages: stages.collect() }
    }
}

impl Engine {
    pub async fn schedule(&self, member: &Member, workspace: &str) -> Result<Schedule> {
        Ok(Schedule::of(&*self.setup_for(member, workspace).await?))
    }

    pub(crate) async fn setup_for(&self, member: &Member, workspace: &str) -> Result<Arc<Setup>> {
        let setup = self
            .setups
            .get(
                &mut self.store.read(),
                SetupKey::of_workspace(&member.organization.id, workspace),
                member.config_version,
            )
            .await?;
        setup.ok_or_else(|| crate::workspace::absent(workspace))
    }
}
