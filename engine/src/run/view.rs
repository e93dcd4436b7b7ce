//! A run as the API shows it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{RunStatus, StageStatus, TriggerType, Vcs};
use crate::binding::Stage;
use crate::document::Document;
use crate::id::{RunId, UserId, WorkspaceId};
use crate::machine::{State, TaskResult};
use crate::plan::Secrets;
use crate::result::{ResultStatus, ResultView};
use crate::workflow::WorkflowRef;
use crate::workspace::Repository;
use crate::{Engine, Result, Time};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = Run)]
pub struct RunView {
    pub id: RunId,
    /// Random, and below 2^53. Webhooks carry it as `task_id`.
    pub number: i64,
    pub status: RunStatus,
    /// Why it failed or was canceled.
    pub reason: Option<String>,
    /// The results that it waits for, or failed on.
    pub blocked_by: Vec<ResultView>,
    pub url: String,
    pub workspace_id: WorkspaceId,
    /// As it was when the latest stage started.
    pub workspace_name: String,
    pub workflow: Option<WorkflowRef>,
    /// The run that this one replays.
    pub replay_of: Option<RunId>,
    pub message: String,
    pub is_speculative: bool,
    pub through: Option<Stage>,
    pub last_stage: Stage,
    pub trigger_type: TriggerType,
    pub initiator: Option<Initiator>,
    pub repository: Option<Repository>,
    pub vcs: Vcs,
    pub issue_number: Option<i64>,
    pub pr_number: Option<i64>,
    pub post_to_github: bool,
    pub plan: Option<FileView>,
    pub configuration: Option<FileView>,
    pub created_at: Time,
    pub completed_at: Option<Time>,
    /// While it is waiting: when it is canceled unless it is advanced.
    pub expires_at: Option<Time>,
    /// The id of its latest event.
    pub last_event_id: u32,
    /// Up to `last_stage`.
    pub stages: Vec<StageView>,
    /// The history: results that a retry or a resume has replaced, oldest first.
    pub superseded_results: Vec<ResultView>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Initiator {
    pub id: UserId,
    pub name: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = File)]
pub struct FileView {
    /// `sha256:` and hex. A plan's is the same however the plan was saved.
    pub digest: String,
    pub size: u64,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = RunStage)]
pub struct StageView {
    pub stage: Stage,
    pub status: StageStatus,
    pub started_at: Option<Time>,
    pub completed_at: Option<Time>,
    /// Empty until the stage starts.
    pub batches: Vec<BatchView>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = Batch)]
pub struct BatchView {
    pub index: u32,
    pub priority: u32,
    pub status: StageStatus,
    pub results: Vec<ResultView>,
}

impl FileView {
    pub(crate) fn of(document: &Document) -> Self {
        Self { digest: document.digest.clone(), size: document.size }
    }
}

impl RunView {
    pub fn results(&self) -> impl Iterator<Item = &ResultView> {
        self.stages.iter().flat_map(|stage| &stage.batches).flat_map(|batch| &batch.results)
    }
}

impl Engine {
    /// `state` must be whole.
    pub(crate) async fn view(self: &Arc<Self>, state: &State) -> Result<RunView> {
        let (run, request, progress) = (&state.run, &state.run.request, &state.run.progress);
        let results = state.current();
        let has_words = state.results.iter().any(|result| result.report != Default::default());
        let secrets = if has_words { self.secrets_of(run).await? } else { Arc::default() };
        let is_blocking = |result: &TaskResult| match run.status {
            RunStatus::Running => result.status == ResultStatus::Running,
            RunStatus::Failed => result.is_culprit(),
            _ => false,
        };
        let stages = Stage::ALL.iter().filter(|stage| **stage <= request.last_stage).map(|&stage| {
            let started = progress.stages.get(&stage);
            let unstarted = if run.status.is_open() { StageStatus::Pending } else { StageStatus::Skipped };
            let results: Vec<_> = results.iter().copied().filter(|result| result.stage == stage).collect();
            StageView {
                stage,
                status: started.map_or(unstarted, |stage| stage.status),
                started_at: started.map(|stage| stage.started_at),
                completed_at: started.and_then(|stage| stage.completed_at),
                batches: results
                    .chunk_by(|a, b| a.priority == b.priority)
                    .map(|results| batch(results, &secrets))
                    .collect(),
            }
        });
        Ok(RunView {
            id: run.id.clone(),
            number: request.number,
            status: run.status,
            reason: progress.reason.clone(),
            blocked_by: results
                .iter()
                .filter(|result| is_blocking(result))
                .map(|result| ResultView::of(result, &secrets))
                .collect(),
            url: run.app_url(&self.public_url),
            workspace_id: run.workspace_id.clone(),
            workspace_name: progress.workspace_name.clone(),
            workflow: request.workflow.clone(),
            replay_of: request.replay_of.clone(),
            message: request.message.clone(),
            is_speculative: request.is_speculative,
            through: progress.through,
            last_stage: request.last_stage,
            trigger_type: run.trigger_type,
            initiator: run.initiator_id.clone().map(|id| Initiator { id, name: request.created_by.clone() }),
            repository: request.repository.clone(),
            vcs: request.vcs.clone(),
            issue_number: request.issue_number,
            pr_number: request.pr_number,
            post_to_github: request.post_to_github,
            plan: progress.plan.as_ref().map(FileView::of),
            configuration: progress.configuration.as_ref().map(FileView::of),
            created_at: run.created_at,
            completed_at: progress.completed_at,
            expires_at: run.expires_at,
            last_event_id: progress.event_count,
            stages: stages.collect(),
            superseded_results: state
                .results
                .iter()
                .filter(|result| !result.is_current())
                .map(|result| ResultView::of(result, &secrets))
                .collect(),
        })
    }
}

fn batch(results: &[&TaskResult], secrets: &Secrets) -> BatchView {
    let any = |status| results.iter().any(|result| result.status == status);
    let status = if any(ResultStatus::Running) {
        StageStatus::Running
    } else if any(ResultStatus::Pending) {
        StageStatus::Pending
    } else if results.iter().any(|result| result.is_culprit()) {
        StageStatus::Failed
    } else if any(ResultStatus::Skipped) {
        StageStatus::Skipped
    } else if results
        .iter()
        .any(|result| result.status == ResultStatus::Canceled && result.progress.overridden.is_none())
    {
        StageStatus::Canceled
    } else {
        StageStatus::Passed
    };
    let (index, priority) = results.first().map_or((0, 0), |first| (first.progress.batch, first.priority));
    BatchView {
        index,
        priority,
        status,
        results: results.iter().map(|result| ResultView::of(result, secrets)).collect(),
    }
}
