//! Reading results with their outcomes, less the plan's secrets.

use std::sync::Arc;

use runtask_machine::id::ResultId;
use runtask_machine::{Error, Outcome, Result, RunStatus, State, TaskResult, Waiver, Waivers};
use runtask_plan::Secrets;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::grant::{Grant, may};
use crate::catalog::waivers_in_force;
use crate::runs::Runs;
use crate::runs::outcome::{load_outcomes, scrubbed};
use crate::runs::result_view::ResultView;
use crate::runs::run::VisibleRun;

/// A result with its outcomes.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ResultDetail {
    /// The same as `id`.
    pub result_id: ResultId,
    #[serde(flatten)]
    pub result: ResultView,
    pub outcomes: Vec<Outcome>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct PriorResults {
    pub prior_results: Vec<ResultDetail>,
}

impl Runs {
    pub async fn run_result(&self, run: &VisibleRun, id: &ResultId) -> Result<ResultDetail> {
        let state = self.with_results(run.record().clone()).await?;
        let result = state.result(id).ok_or_else(|| Error::no_such("result in this run"))?;
        self.detail(&state, result, self.secrets.secrets_of(&state.run).await?).await
    }

    /// Every result, superseded ones too.
    pub async fn run_results(&self, run: &VisibleRun) -> Result<Vec<ResultDetail>> {
        let state = self.with_results(run.record().clone()).await?;
        self.details(&state, &state.results.iter().collect::<Vec<_>>(), self.secrets.secrets_of(&state.run).await?)
            .await
    }

    /// In its own words. Scrubbing those would tell a run task which of its guesses is a secret.
    pub async fn own_result(&self, grant: &Grant<may::ReadResults>) -> Result<ResultDetail> {
        self.detail(&State { run: grant.run.clone(), results: Vec::new() }, &grant.result, Arc::default()).await
    }

    pub async fn prior_results(&self, grant: &Grant<may::ReadResults>, earlier_stages: bool) -> Result<PriorResults> {
        let state = self.with_results(grant.run.clone()).await?;
        let prior = state.prior_to(&grant.result, earlier_stages);
        Ok(PriorResults { prior_results: self.details(&state, &prior, self.secrets_for(grant).await?).await? })
    }

    /// The secrets that this run task must not be shown.
    pub(super) async fn secrets_for<P>(&self, grant: &Grant<P>) -> Result<Arc<Secrets>> {
        if grant.has_full_access() { Ok(Arc::default()) } else { self.secrets.secrets_of(&grant.run).await }
    }

    async fn detail(&self, state: &State, result: &TaskResult, secrets: Arc<Secrets>) -> Result<ResultDetail> {
        self.details(state, &[result], secrets).await?.pop().ok_or_else(|| Error::no_such("result"))
    }

    pub(crate) async fn details(
        &self,
        state: &State,
        results: &[&TaskResult],
        secrets: Arc<Secrets>,
    ) -> Result<Vec<ResultDetail>> {
        let mut outcomes = load_outcomes(&self.store, results).await?;
        let waivers = if outcomes.is_empty() { Vec::new() } else { self.waivers_to_show(state).await? };
        let waivers = Waivers::new(&waivers);
        let detail = |result: &&TaskResult| {
            // A policy's verdict went by the marks that its findings have. A later waiver matters only to a retry.
            let is_marked =
                result.run_task.rules.is_some() && !(result.is_culprit() && state.run.status == RunStatus::Failed);
            let shown = |mut outcome: Outcome| {
                let waiver = waivers.covering(&result.run_task.id, &outcome).filter(|_| !is_marked);
                outcome.waived = outcome.waived.or(waiver.map(|waiver| waiver.mark()));
                scrubbed(outcome, &secrets)
            };
            ResultDetail {
                result_id: result.id.clone(),
                result: ResultView::of(result, &secrets),
                outcomes: outcomes.remove(&result.id).into_iter().flatten().map(shown).collect(),
            }
        };
        Ok(results.iter().map(detail).collect())
    }

    /// Today's, while the run is open or can be retried. Once it has ended: those that it used, and those of its time.
    async fn waivers_to_show(&self, State { run, results }: &State) -> Result<Vec<Waiver>> {
        let ended_at = run.progress.completed_at.filter(|_| run.status != RunStatus::Failed);
        let time = ended_at.unwrap_or_else(|| self.store.clock.now());
        let in_force = waivers_in_force(&mut self.store.read(), &run.organization_id, &run.workspace_id, time).await?;
        let used = results.iter().filter(|_| ended_at.is_some()).flat_map(|result| result.report.waivers.clone());
        Ok(used
            .chain(in_force.into_iter().filter(|waiver| ended_at.is_none_or(|at| waiver.created_at <= at)))
            .collect())
    }
}
