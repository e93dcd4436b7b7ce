//! Bindings, and the batches that they add up to.

use runtask_machine::id::{BindingId, RunTaskId, WorkspaceId};
use runtask_machine::{Batches, BindingSource, Condition, Enforcement, Placement, Setup, Stage, Time};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::field;

/// A run task placed at a stage of one workspace.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Binding {
    pub id: BindingId,
    pub workspace_id: WorkspaceId,
    pub run_task_id: RunTaskId,
    pub run_task_name: String,
    pub stage: Stage,
    pub enforcement_level: Enforcement,
    pub priority: u32,
    pub enabled: bool,
    /// Its condition. Null if the run task is always needed.
    pub when: Option<String>,
    pub created_at: Time,
    /// Its place among the stages of its attachment.
    #[serde(skip)]
    pub listed_position: u32,
}

/// A create needs `run_task_id`. An update changes the fields given.
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BindingFields {
    pub run_task_id: Option<RunTaskId>,
    /// `post_plan` unless given.
    pub stage: Option<Stage>,
    /// `advisory` unless given.
    pub enforcement_level: Option<Enforcement>,
    /// The lowest number runs first: 0 unless given.
    #[schema(minimum = 0, maximum = 2147483647)]
    pub priority: Option<i64>,
    pub enabled: Option<bool>,
    /// An expression in CEL: whether the run task is needed for a run. Null removes it.
    #[serde(default, deserialize_with = "field::nullable")]
    pub when: Option<Option<String>>,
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
    pub fn of(setup: &Setup) -> Self {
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
