//! What the core knows of a run. The parts that derive serde are stored as JSON, so a new field needs a default.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Time;
use crate::application::Issue;
use crate::binding::{Enforcement, SetupKey, Stage};
use crate::document::Document;
use crate::id::{OrganizationId, ResultId, RunId, UserId, WorkspaceId};
use crate::result::{OutcomesSummary, Override, ResultStatus};
use crate::run::{Origin, RunStatus, StageStatus, TriggerType, Vcs};
use crate::run_task::Snapshot;
use crate::workflow::WorkflowRef;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct State {
    pub(crate) run: Run,
    /// By position. In a large run, at first only those that the commands name.
    pub(crate) results: Vec<TaskResult>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Run {
    pub(crate) id: RunId,
    pub(crate) organization_id: OrganizationId,
    pub(crate) workspace_id: WorkspaceId,
    pub(crate) initiator_id: Option<UserId>,
    pub(crate) trigger_type: TriggerType,
    pub(crate) idempotency_key: Option<String>,
    pub(crate) created_at: Time,
    pub(crate) request: Arc<Request>,
    pub(crate) status: RunStatus,
    /// Set exactly while the run is waiting.
    pub(crate) expires_at: Option<Time>,
    pub(crate) progress: RunProgress,
}

/// What a run was started with. It never changes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Request {
    pub(crate) number: i64,
    pub(crate) organization_name: String,
    pub(crate) created_by: String,
    pub(crate) message: String,
    pub(crate) is_speculative: bool,
    pub(crate) last_stage: Stage,
    pub(crate) workflow: Option<WorkflowRef>,
    pub(crate) replay_of: Option<RunId>,
    /// On a replay: the workflow's latest version at the time, whose mandatory bindings it gets too.
    pub(crate) mandatory_of_version: Option<u32>,
    pub(crate) repository: Option<crate::github::Repository>,
    pub(crate) vcs: Vcs,
    pub(crate) issue_number: Option<i64>,
    pub(crate) pr_number: Option<i64>,
    pub(crate) origin: Origin,
    /// Run tasks with the scope for it may have the initiator's API key.
    #[serde(default)]
    pub(crate) shares_api_key: bool,
    /// Of the request that came with an `Idempotency-Key`.
    pub(crate) digest: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct RunProgress {
    /// The furthest stage that has been asked for.
    pub(crate) through: Option<Stage>,
    /// The stages that have started.
    pub(crate) stages: BTreeMap<Stage, StageProgress>,
    /// How many results are running. With it, a callback needs none of the others.
    pub(crate) running: u32,
    pub(crate) result_count: u32,
    /// Every change that a client can see is logged, so this also tells a newer state from an older.
    pub(crate) event_count: u32,
    /// These four are copied from the workspace at the start of the run and of each stage.
    pub(crate) workspace_name: String,
    pub(crate) working_directory: String,
    pub(crate) fail_fast: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_sensitive_variables: bool,
    pub(crate) plan: Option<Document>,
    pub(crate) configuration: Option<Document>,
    /// Why the run failed or was canceled.
    pub(crate) reason: Option<String>,
    pub(crate) completed_at: Option<Time>,
    /// When the retention setting took its files and its log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) purged_at: Option<Time>,
    /// New with each commit that changes the run or one of its results. The committer keeps it.
    pub(crate) revision: u32,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct StageProgress {
    pub(crate) status: StageStatus,
    pub(crate) started_at: Time,
    pub(crate) completed_at: Option<Time>,
    /// When it last failed, where its status does not tell: it was reopened, or canceled after a mandatory failure.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) failed_before_at: Option<Time>,
}

impl StageProgress {
    /// When it failed, unless it has passed since.
    pub(crate) fn blocked_at(&self) -> Option<Time> {
        match self.status {
            StageStatus::Passed => None,
            StageStatus::Failed => self.completed_at,
            _ => self.failed_before_at,
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TaskResult {
    pub(crate) id: ResultId,
    pub(crate) position: u32,
    pub(crate) stage: Stage,
    pub(crate) priority: u32,
    pub(crate) enforcement: Enforcement,
    pub(crate) run_task: Arc<Snapshot>,
    pub(crate) status: ResultStatus,
    /// When to send the webhook, or until when a node has the sending of it. None once it is delivered.
    pub(crate) deliver_at: Option<Time>,
    pub(crate) progress: ResultProgress,
    pub(crate) report: Report,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ResultProgress {
    /// Which of its stage's batches it belongs to, from 0.
    pub(crate) batch: u32,
    pub(crate) started_at: Option<Time>,
    /// The start of the present silence.
    pub(crate) heard_at: Option<Time>,
    pub(crate) completed_at: Option<Time>,
    pub(crate) attempts: u32,
    /// The latest attempt is under way.
    pub(crate) sending: bool,
    /// Failed attempts that count against `max_attempts`.
    pub(crate) failures: u32,
    pub(crate) delivered_at: Option<Time>,
    /// The terms of its token, when its run task has an application and that got one.
    pub(crate) issue: Option<Issue>,
    /// Of an approval: those who can still decide it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) awaited: Vec<UserId>,
    pub(crate) reads: u32,
    pub(crate) refused_callbacks: u32,
    pub(crate) outcomes: OutcomesSummary,
    pub(crate) overridden: Option<Override>,
    pub(crate) superseded_by: Option<ResultId>,
}

/// The part of a result that outsiders wrote. It may quote a plan, so it is stored encrypted.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Report {
    pub(crate) message: Option<String>,
    pub(crate) url: Option<String>,
    pub(crate) delivery_error: Option<String>,
    pub(crate) decisions: Vec<crate::approval::Decision>,
}

impl State {
    pub(crate) fn is_whole(&self) -> bool {
        self.results.len() == self.run.progress.result_count as usize
    }

    pub(crate) fn result(&self, id: &ResultId) -> Option<&TaskResult> {
        self.results.iter().find(|result| result.id == *id)
    }

    /// The results that count, in the order in which they run.
    pub(crate) fn current(&self) -> Vec<&TaskResult> {
        let mut current: Vec<_> = self.results.iter().filter(|result| result.is_current()).collect();
        current.sort_by_key(|result| (result.stage, result.priority, &result.run_task.name));
        current
    }

    /// What `result` is shown: the earlier batches of its stage, after the earlier stages if asked.
    pub(crate) fn prior_to(&self, result: &TaskResult, earlier_stages: bool) -> Vec<&TaskResult> {
        let mut prior = self.current();
        prior.retain(|other| (other.stage, other.priority) < (result.stage, result.priority));
        prior.retain(|other| earlier_stages || other.stage == result.stage);
        prior
    }
}

impl Run {
    pub(crate) fn setup_key(&self) -> SetupKey {
        SetupKey {
            workflow: self.request.workflow.as_ref().map(|used| (used.id.clone(), used.version)),
            mandatory_of_version: self.request.mandatory_of_version,
            ..SetupKey::of_workspace(&self.organization_id, self.workspace_id.as_str())
        }
    }

    /// When it ended, for as long as it has its files and its log.
    pub(crate) fn retained_since(&self) -> Option<Time> {
        self.progress.completed_at.filter(|_| self.progress.purged_at.is_none())
    }

    pub(crate) fn check_unpurged(&self, action: &str) -> crate::Result<()> {
        match self.progress.purged_at {
            Some(_) => Err(crate::Error::conflict(format!(
                "the run is past the retention and has lost its plan and log, so it cannot be {action}"
            ))),
            None => Ok(()),
        }
    }

    /// The stage that is running.
    pub(crate) fn stage(&self) -> Option<Stage> {
        let (stage, progress) = self.progress.stages.last_key_value()?;
        (progress.status == StageStatus::Running).then_some(*stage)
    }
}

impl TaskResult {
    pub(crate) fn is_current(&self) -> bool {
        self.progress.superseded_by.is_none()
    }

    /// Whether it keeps its stage from passing.
    pub(crate) fn blocks(&self) -> bool {
        let counts =
            self.enforcement == Enforcement::Mandatory && self.is_current() && self.progress.overridden.is_none();
        counts && self.status.is_final() && self.status != ResultStatus::Passed
    }

    /// It blocks by a verdict of its own, not because it was skipped or canceled for another's.
    pub(crate) fn is_culprit(&self) -> bool {
        self.blocks() && self.status.is_failure()
    }

    /// The terms of an application's token that is in use.
    pub(crate) fn live_issue(&self) -> Option<&Issue> {
        self.progress.issue.as_ref().filter(|_| self.status == ResultStatus::Running)
    }

    /// The end of the time allowed in all.
    pub(crate) fn ends_at(&self) -> Option<Time> {
        Some(self.progress.started_at?.plus_seconds(self.run_task.max_run_seconds))
    }

    /// When it times out unless it is heard from.
    pub(crate) fn deadline(&self) -> Option<Time> {
        let silence_ends_at = self.progress.heard_at?.plus_seconds(self.run_task.timeout_seconds);
        (self.status == ResultStatus::Running).then_some(silence_ends_at.min(self.ends_at()?))
    }

    /// When the timer must next look at it.
    pub(crate) fn due_at(&self) -> Option<Time> {
        Some(self.deadline()?.min(self.deliver_at.unwrap_or(Time::NEVER)))
    }

    /// Such as `post_plan/batch-1/Approval Gate`.
    pub(crate) fn path(&self) -> String {
        format!("{}/batch-{}/{}", self.stage, self.progress.batch, self.run_task.name)
    }
}
