//! Reading results with their outcomes, and what else a run task may read.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Grant, Outcome, ResultView, may};
use crate::document::{Download, Part};
use crate::id::ResultId;
use crate::machine::TaskResult;
use crate::run::VisibleRun;
use crate::{Engine, Error, Result};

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

impl Engine {
    pub async fn run_result(&self, run: &VisibleRun, id: &ResultId) -> Result<ResultDetail> {
        let state = self.with_results(run.record().clone()).await?;
        self.detail(state.result(id).ok_or_else(|| Error::no_such("result in this run"))?).await
    }

    pub async fn own_result(&self, grant: &Grant<may::ReadResults>) -> Result<ResultDetail> {
        self.detail(&grant.result).await
    }

    pub async fn prior_results(&self, grant: &Grant<may::ReadResults>, earlier_stages: bool) -> Result<PriorResults> {
        let state = self.with_results(grant.run.clone()).await?;
        Ok(PriorResults { prior_results: self.details(&state.prior_to(&grant.result, earlier_stages)).await? })
    }

    async fn detail(&self, result: &TaskResult) -> Result<ResultDetail> {
        self.details(&[result]).await?.pop().ok_or_else(|| Error::no_such("result"))
    }

    async fn details(&self, results: &[&TaskResult]) -> Result<Vec<ResultDetail>> {
        let mut outcomes = self.load_outcomes(results).await?;
        let detail = |result: &&TaskResult| ResultDetail {
            result_id: result.id.clone(),
            result: ResultView::of(result),
            outcomes: outcomes.remove(&result.id).unwrap_or_default(),
        };
        Ok(results.iter().map(detail).collect())
    }

    pub async fn plan_json(self: &Arc<Self>, grant: &Grant<may::ReadPlan>) -> Result<Download> {
        self.plan_part(grant, Part::File).await
    }

    pub async fn resource_changes(self: &Arc<Self>, grant: &Grant<may::ReadPlan>) -> Result<Download> {
        self.plan_part(grant, Part::Changes).await
    }

    async fn plan_part(self: &Arc<Self>, grant: &Grant<may::ReadPlan>, part: Part) -> Result<Download> {
        let plan = grant.run.progress.plan.as_ref().ok_or_else(|| Error::not_found("the run has no plan"))?;
        self.download(&plan.id, part).await
    }

    pub async fn configuration(self: &Arc<Self>, grant: &Grant<may::ReadConfiguration>) -> Result<Download> {
        let archive = grant.run.progress.configuration.as_ref();
        self.download(&archive.ok_or_else(|| Error::not_found("the run has no configuration archive"))?.id, Part::File)
            .await
    }
}
