//! Commit statuses: what a run says of each stage, and which run has the word when several are on one commit.

use runtask_machine::id::{RunId, WorkspaceId};
use runtask_machine::{Result, Run, RunStatus, Stage, StageStatus, words};
use serde::{Deserialize, Serialize};

use crate::runs::Runs;
use crate::runs::rows::{RUN_COLUMNS, group_key, read_run};
use crate::store::Row;

words! {
    pub(crate) enum CommitState {
        Pending = "pending",
        Success = "success",
        Failure = "failure",
        Error = "error",
    }
}

/// Stored as JSON.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Status {
    pub(crate) run_id: RunId,
    stage: Stage,
    pub(crate) sha: String,
    pub(crate) context: String,
    pub(crate) state: CommitState,
    pub(crate) description: String,
    pub(crate) target_url: String,
    /// None in a job that 0.2.0 or an earlier release wrote.
    #[serde(default)]
    workspace_id: Option<WorkspaceId>,
    #[serde(default)]
    group_key: Option<String>,
}

/// Also while it is retried, and if it is canceled then.
fn is_blocked(run: &Run) -> bool {
    run.progress.stages.values().any(|stage| stage.blocked_at().is_some())
}

/// What a run has to say of a stage, if anything. One that it does not reach must not stay green from an earlier run.
fn word(run: &Run, stage: Stage) -> Option<(CommitState, &'static str)> {
    let has_stopped = matches!(run.status, RunStatus::Failed | RunStatus::Canceled) || is_blocked(run);
    match run.progress.stages.get(&stage).map(|stage| stage.status) {
        Some(StageStatus::Running) => Some((CommitState::Pending, "Running")),
        Some(StageStatus::Passed) => Some((CommitState::Success, "Passed")),
        Some(StageStatus::Failed) => Some((CommitState::Failure, "Blocked")),
        Some(_) => Some((CommitState::Error, "Canceled")),
        None => (has_stopped && stage <= run.request.last_stage).then_some((CommitState::Error, "Not reached")),
    }
}

/// Which of one commit's runs, oldest first, has the word on a stage.
fn speaker(runs: &[Run], stage: Stage) -> Option<&Run> {
    // A stage that no run has started has no status that could mislead.
    runs.iter().find(|run| run.progress.stages.contains_key(&stage))?;
    let runs: Vec<_> = runs.iter().filter_map(|run| Some((run, word(run, stage)?.0))).collect();
    // CI cancels duplicates, and that is no finding about the commit.
    let is_only_canceled = |(run, state): &(&Run, CommitState)| {
        *state == CommitState::Error && run.status == RunStatus::Canceled && !is_blocked(run)
    };
    let Some(place) = runs.iter().rposition(|run| !is_only_canceled(run)) else {
        return runs.last().map(|(run, _)| *run);
    };
    let (older, [(newest, state), canceled @ ..]) = runs.split_at(place) else { return None };
    if *state != CommitState::Success {
        return Some(newest);
    }
    let passed_at = newest.progress.stages.get(&stage)?.completed_at;
    let blocked_since = older
        .iter()
        .rfind(|(run, _)| run.progress.stages.get(&stage).and_then(|stage| stage.blocked_at()) >= passed_at);
    // Else canceling a run that is about to be blocked would bring back an earlier pass.
    let passes = runs.iter().filter(|(_, state)| *state == CommitState::Success);
    let last_pass_at = passes.filter_map(|(run, _)| run.progress.stages.get(&stage)?.completed_at).max();
    let canceled_since = canceled.iter().rfind(|(run, _)| run.progress.completed_at >= last_pass_at);
    Some(blocked_since.or(canceled_since).map_or(newest, |(run, _)| run))
}

impl Status {
    pub(crate) fn of(run: &Run, stage: Stage, public_url: &str) -> Option<Self> {
        let (sha, (state, description)) = (run.status_sha()?, word(run, stage)?);
        Some(Self {
            run_id: run.id.clone(),
            stage,
            sha: sha.to_owned(),
            context: format!("runtask/{}/{stage}", run.progress.workspace_name),
            state,
            description: description.to_owned(),
            target_url: run.app_url(public_url),
            workspace_id: Some(run.workspace_id.clone()),
            group_key: group_key(run),
        })
    }

    /// Lanes take turns. A group has its own, so that it does not hold up other runs on its commit. So has each state,
    /// so that a status which takes back a pass does not wait behind hundreds of passes.
    pub(super) fn lane(&self) -> String {
        let group = self.group_key.as_deref().unwrap_or("none");
        format!("commit {} group {group} {}", self.sha.to_ascii_lowercase(), self.state)
    }

    /// The one line that it sets on its commit.
    pub(super) fn subject(&self) -> Option<String> {
        Some(format!("status {} {} {}", self.sha.to_ascii_lowercase(), self.workspace_id.as_ref()?, self.context))
    }
}

impl Runs {
    /// Whether its run has gone on to another state of that stage. The same transaction wrote a post for that.
    pub(crate) async fn is_replaced(&self, status: &Status) -> Result<bool> {
        let run = self.reload(&status.run_id).await?;
        Ok(word(&run, status.stage).is_some_and(|(state, _)| state != status.state))
    }

    /// The runs of a workspace share their statuses on a commit, so the word may be another's when `own` is sent.
    /// Answers with what the status should say now, if anything.
    pub(crate) async fn status_among_others(&self, own: &Status, repository_id: i64) -> Result<Option<Status>> {
        let on_commit = sql!(
            "FROM runs WHERE workspace_id = (SELECT workspace_id FROM runs WHERE id = ?) AND status_sha = ?",
            own.run_id,
            own.sha.to_ascii_lowercase()
        );
        // Sorted and narrowed here, so that no other index can tempt the database.
        let read = |row: &Row| Ok((row.get::<i64>("sequence")?, read_run(row)?));
        let mut runs = self.store.read().list(sql!("SELECT").then(sql!(RUN_COLUMNS)).then(on_commit), read).await?;
        runs.retain(|(_, run)| run.request.repository.as_ref().is_some_and(|linked| linked.id == repository_id));
        runs.sort_by_key(|(sequence, run)| (run.created_at, *sequence));
        let runs: Vec<_> = runs.into_iter().map(|(_, run)| run).collect();
        Ok(speaker(&runs, own.stage).and_then(|speaker| {
            Some(Status { context: own.context.clone(), ..Status::of(speaker, own.stage, &self.public_url)? })
        }))
    }
}
