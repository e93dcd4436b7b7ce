//! What a run task may read of its run's files and of its workspace.
//!
//! A read is committed to the run's log before anything is handed over.

use bytes::Bytes;
use runtask_machine::{Command, Document, Error, PlanAccess, Result};
use runtask_wire::{ApiKey, Page, PageRequest, Variable};

use super::Checks;
use super::grant::{Grant, may};
use crate::catalog::state_of;
use crate::store::{Download, Part};

impl<P> Grant<P> {
    pub(super) fn has_full_access(&self) -> bool {
        self.result.run_task.plan_access == PlanAccess::Full
    }

    fn view(&self) -> Option<&'static str> {
        Some(self.result.run_task.plan_access.as_str())
    }
}

impl Checks {
    async fn note_read<P>(&self, grant: &Grant<P>, what: &'static str, view: Option<&'static str>) -> Result<()> {
        let read = Command::Read { result: grant.result.id.clone(), what, view, hidden: None };
        self.ledger.committer.submit(&grant.run.id, read).await.map(drop)
    }

    pub async fn plan_json(&self, grant: &Grant<may::ReadPlan>) -> Result<Download> {
        let (plan, is_redacted) = self.note_plan_read(grant, "plan").await?;
        self.store.download(&plan.id, if is_redacted { Part::Redacted } else { Part::File }).await
    }

    pub async fn resource_changes(&self, grant: &Grant<may::ReadPlan>) -> Result<Download> {
        let (plan, is_redacted) = self.note_plan_read(grant, "resource_changes").await?;
        self.ledger.change_sets.listed(plan, is_redacted).await.map(Download::from)
    }

    /// Answers with the plan, and whether the run task gets its redacted view.
    async fn note_plan_read<'g>(
        &self,
        grant: &'g Grant<may::ReadPlan>,
        what: &'static str,
    ) -> Result<(&'g Document, bool)> {
        let plan = grant.run.progress.plan.as_ref().ok_or_else(|| Error::not_found("the run has no plan"))?;
        let is_redacted = plan.is_redacted && !grant.has_full_access();
        let hidden = if is_redacted { self.ledger.secrets.hidden_values(plan).await? } else { None };
        let read = Command::Read { result: grant.result.id.clone(), what, view: grant.view(), hidden };
        self.ledger.committer.submit(&grant.run.id, read).await?;
        Ok((plan, is_redacted))
    }

    pub async fn configuration(&self, grant: &Grant<may::ReadConfiguration>) -> Result<Download> {
        let archive = grant
            .run
            .progress
            .configuration
            .as_ref()
            .ok_or_else(|| Error::not_found("the run has no configuration archive"))?;
        self.note_read(grant, "configuration", None).await?;
        self.store.download(&archive.id, Part::File).await
    }

    /// Redacted on demand, because older state files mark little and the run's plan knows more secrets.
    pub async fn workspace_state(&self, grant: &Grant<may::ReadState>) -> Result<Download> {
        let state = state_of(&mut self.store.read(), &grant.run.workspace_id).await?;
        let state = state.ok_or_else(|| Error::not_found("the workspace has no state"))?;
        self.note_read(grant, "state", grant.view()).await?;
        if grant.has_full_access() {
            return self.store.download(&state, Part::File).await;
        }
        let known = [
            self.ledger.secrets.secret_values(&grant.run).await?,
            self.catalog.sensitive_values(&grant.run.workspace_id).await?,
        ]
        .concat();
        let file = self.store.read_document(&state, Part::File).await?;
        let redacted = self.store.compute(file.len(), move || runtask_plan::redact_state(file, known)).await?;
        Ok(Bytes::from(redacted).into())
    }

    pub async fn workspace_variables(
        &self,
        grant: &Grant<may::ReadVariables>,
        page: &PageRequest,
    ) -> Result<Page<Variable>> {
        let mut variables = self.catalog.variables_of(&grant.run.workspace_id, page).await?;
        self.note_read(grant, "variables", None).await?;
        let secrets = self.secrets_for(grant).await?;
        variables
            .items
            .iter_mut()
            .flat_map(|variable| &mut variable.value)
            .for_each(|value| secrets.scrub_in_place(value));
        Ok(variables)
    }

    pub async fn initiator_api_key(&self, grant: &Grant<may::ReadApiKey>) -> Result<ApiKey> {
        let initiator = grant.run.initiator_id.as_ref().filter(|_| grant.run.request.shares_api_key).ok_or_else(|| {
            Error::forbidden("the key is shared only in a workflow with requires_api_key that its owner started themselves, and never on a replay")
        })?;
        let key = self
            .identity
            .api_key_of(initiator)
            .await?
            .ok_or_else(|| Error::not_found("the run's initiator has stored no API key"))?;
        self.note_read(grant, "initiator_api_key", None).await?;
        Ok(key)
    }
}
