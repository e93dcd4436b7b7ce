//! A run's change set, for whoever may see the run.

use std::sync::Arc;

use runtask_machine::{Result, Run};
use runtask_plan::{Change, ChangeFilter, ChangeSet, ResourceChange};
use runtask_wire::{Page, PageRequest};

use super::Review;
use crate::runs::VisibleRun;

impl Review {
    /// None without a plan.
    pub async fn run_change_set(&self, run: &VisibleRun) -> Result<Option<Arc<ChangeSet>>> {
        self.ledger.change_sets.of(run.record()).await
    }

    /// A page of what [`Self::run_change_set`] or [`Self::approval_change_set`] gave.
    pub fn page_of_changes(
        &self,
        set: Option<&ChangeSet>,
        filter: &ChangeFilter,
        page: &PageRequest,
    ) -> Result<Page<Change>> {
        let page = self.store.page_of(set.into_iter().flat_map(|set| set.filtered(filter)), page)?;
        Ok(page.with_items(page.items.iter().copied().cloned().collect()))
    }

    pub async fn run_changes(&self, run: &VisibleRun) -> Result<Vec<ResourceChange>> {
        self.changes_of(run.record()).await
    }

    pub(crate) async fn changes_of(&self, run: &Run) -> Result<Vec<ResourceChange>> {
        run.check_unpurged("shown with its changes")?;
        let Some(plan) = &run.progress.plan else { return Ok(Vec::new()) };
        let stored = self.ledger.change_sets.listed(plan, plan.is_redacted).await?;
        self.store.compute(stored.len(), move || ResourceChange::read_all(&stored)).await
    }
}
