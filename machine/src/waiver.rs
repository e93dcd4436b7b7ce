//! Waivers, and finding the one that covers a finding.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::id::{RunTaskId, WaiverId, WorkspaceId};
use crate::{Outcome, Time, Waived};

/// A finding that is accepted for a reason, until a date. Also stored as JSON, with each result that used it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Waiver {
    pub id: WaiverId,
    pub run_task_id: RunTaskId,
    pub run_task_name: String,
    pub outcome_id: String,
    /// Null for every workspace.
    pub workspace_id: Option<WorkspaceId>,
    /// Its name.
    pub workspace: Option<String>,
    /// An address. Null for every resource.
    pub resource: Option<String>,
    pub reason: String,
    pub expires_at: Time,
    pub created_by: String,
    pub created_at: Time,
    /// When it last kept a finding from a policy or a condition.
    pub last_used_at: Option<Time>,
}

impl Waiver {
    pub fn mark(&self) -> Waived {
        Waived {
            waiver_id: self.id.clone(),
            by: self.created_by.clone(),
            reason: self.reason.clone(),
            expires_at: self.expires_at,
        }
    }
}

/// Waivers by run task, finding and resource. Whoever collects them has seen to their workspace and expiry.
pub struct Waivers<'a> {
    all: &'a [Waiver],
    places: HashMap<(&'a RunTaskId, &'a str, Option<&'a str>), usize>,
}

impl<'a> Waivers<'a> {
    pub fn new(all: &'a [Waiver]) -> Self {
        let key = |waiver: &'a Waiver| (&waiver.run_task_id, waiver.outcome_id.as_str(), waiver.resource.as_deref());
        // In reverse, so that the first of equal ones stays.
        let places = all.iter().enumerate().rev().map(|(place, waiver)| (key(waiver), place)).collect();
        Self { all, places }
    }

    /// The first that covers a finding of `run_task`. A waiver of a rule accepts any value, so an unknown one too.
    pub fn covering(&self, run_task: &RunTaskId, outcome: &Outcome) -> Option<&'a Waiver> {
        if self.all.is_empty() || !outcome.can_be_waived() {
            return None;
        }
        let (own, rule) = (outcome.id_to_waive(), outcome.shared_id().filter(|_| outcome.is_unknown()));
        let ids = [&*own, rule.unwrap_or(&outcome.outcome_id)];
        let keys = ids.into_iter().flat_map(|id| [(run_task, id, None), (run_task, id, outcome.only_resource())]);
        self.all.get(keys.filter_map(|key| self.places.get(&key).copied()).min()?)
    }
}
