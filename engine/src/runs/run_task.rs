//! What a run task reads of its run, and the work that it may do on it.

use std::sync::Arc;

use runtask_machine::{Actor, Author, AuthorKind, Error, PlanAccess, Result, Source, Stage, State, Upload};
use runtask_wire::{EventView, FileView, NewEvent, Page, PageRequest, PriorResults, ResultDetail, RunWithLog};

use super::Runs;
use crate::checks::{Grant, may};
use crate::ledger::Entries;

impl Runs {
    /// In its own words. Scrubbing those would tell a run task which of its guesses is a secret.
    pub async fn own_result(&self, grant: &Grant<may::ReadResults>) -> Result<ResultDetail> {
        self.views.detail(&State { run: grant.run.clone(), results: Vec::new() }, &grant.result, Arc::default()).await
    }

    pub async fn prior_results(&self, grant: &Grant<may::ReadResults>, earlier_stages: bool) -> Result<PriorResults> {
        let state = self.ledger.with_results(grant.run.clone()).await?;
        let prior = state.prior_to(&grant.result, earlier_stages);
        Ok(PriorResults {
            prior_results: self.views.details(&state, &prior, self.checks.secrets_for(grant).await?).await?,
        })
    }

    pub async fn own_run(&self, grant: &Grant<may::ReadRun>, page: &PageRequest) -> Result<RunWithLog> {
        let mut run = self.views.view(&self.ledger.with_results(grant.run.clone()).await?, None).await?;
        run.change_summary.take_if(|_| grant.result.run_task.plan_access == PlanAccess::None);
        let Page { items: events, next_cursor } = self.ledger.log_of(&grant.run, Entries::After(0), page).await?;
        Ok(RunWithLog { run, events, next_cursor })
    }

    pub async fn append_as_run_task(&self, grant: &Grant<may::WorkOnRun>, mut new: NewEvent) -> Result<EventView> {
        let echoes = self.checks.echoes(grant).await?;
        new.kind = echoes.remove(new.kind);
        new.payload = echoes.remove_from_json(new.payload);
        let author = Author {
            kind: AuthorKind::RunTask,
            id: Some(grant.result.id.to_string()),
            name: grant.result.run_task.name.clone(),
        };
        self.append(&grant.run, Some(grant.result.id.clone()), author, new).await
    }

    pub async fn upload_plan_as_run_task(&self, grant: &Grant<may::WorkOnRun>, file: Vec<u8>) -> Result<FileView> {
        let Grant { run, result, .. } = grant;
        if result.stage != Stage::PrePlan {
            return Err(Error::conflict(format!(
                "a run task uploads the plan during pre_plan, and this result is of {}",
                result.stage
            )));
        }
        let draft = self.read_plan(run, file, None, None).await?;
        let by = Actor { name: result.path(), ..Actor::system(Source::Api) };
        let state = self.attach(run, Upload::Plan, draft, by, Some(result.id.clone())).await?;
        state.run.progress.plan.as_ref().map(FileView::of).ok_or_else(|| Error::internal("the run lost its plan"))
    }
}
