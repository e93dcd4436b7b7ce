//! Commit statuses: what a run says of each stage, and which run has the word when several are on one commit.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::binding::Stage;
use crate::id::RunId;
use crate::machine::Run;
use crate::run::{self, RunStatus, StageStatus};
use crate::{Engine, Result};

/// How far back a run looks for a status of its commit that it must replace.
const OLDEST_STATUS: Duration = Duration::from_secs(90 * 24 * 3600);

words! {
    pub(super) enum State {
        Pending = "pending",
        Success = "success",
        Failure = "failure",
        Error = "error",
    }
}

/// Stored as JSON.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Status {
    run_id: RunId,
    stage: Stage,
    pub(super) sha: String,
    pub(super) context: String,
    pub(super) state: State,
    pub(super) description: String,
    pub(super) target_url: String,
}

impl Status {
    /// What a run has to say of a stage, if anything. One that it will never reach must not stay green from an earlier run.
    pub(super) fn of(run: &Run, stage: Stage, public_url: &str) -> Option<Self> {
        let sha = run.request.vcs.commit_sha.as_ref().filter(|_| run.request.origin.posting.statuses)?;
        let has_stopped = matches!(run.status, RunStatus::Failed | RunStatus::Canceled);
        let (state, description) = match run.progress.stages.get(&stage).map(|stage| stage.status) {
            Some(StageStatus::Running) => (State::Pending, "Running"),
            Some(StageStatus::Passed) => (State::Success, "Passed"),
            Some(StageStatus::Failed) => (State::Failure, "Blocked"),
            Some(_) => (State::Error, "Canceled"),
            None if has_stopped && stage <= run.request.last_stage => (State::Error, "Not reached"),
            None => return None,
        };
        sha.bytes().all(|byte| byte.is_ascii_hexdigit()).then(|| Self {
            run_id: run.id.clone(),
            stage,
            sha: sha.clone(),
            context: format!("runtask/{}/{stage}", run.progress.workspace_name),
            state,
            description: description.to_owned(),
            target_url: run.app_url(public_url),
        })
    }
}

impl Engine {
    /// The runs of a workspace share their statuses on a commit, so what one has to say may be outdated when it is sent.
    /// Answers with what to post in its place, if anything.
    pub(super) async fn status_among_others(&self, own: &Status) -> Result<Option<Status>> {
        // A block is told whenever it comes.
        if own.state == State::Failure {
            return Ok(Some(own.clone()));
        }
        let (run, stage) = (self.reload(&own.run_id).await?, own.stage);
        let has_started = |run: &&Run| run.progress.stages.contains_key(&stage);
        let is_unreached = own.state == State::Error && !has_started(&&run);
        let nearby = sql!(
            "FROM runs WHERE workspace_id = ? AND created_at >= ? AND request LIKE ? ORDER BY created_at, sequence",
            run.workspace_id,
            if is_unreached { run.created_at.minus(OLDEST_STATUS) } else { run.created_at },
            format!("%{}%", own.sha)
        );
        let mut nearby =
            self.store.read().list(sql!("SELECT").then(sql!(run::COLUMNS)).then(nearby), Run::from_row).await?;
        nearby.retain(|other| {
            other.request.origin.posting.statuses && other.request.vcs.commit_sha.as_ref() == Some(&own.sha)
        });
        let mut sides = nearby.split(|other| other.id == run.id).map(|side| side.iter().rfind(has_started));
        let (older, newer) = (sides.next().flatten(), sides.next().flatten());
        Ok(match newer.and_then(|newer| Status::of(newer, stage, &self.public_url)) {
            // A stage that was not reached needs a word only where an older run has left one.
            None => (!is_unreached || older.is_some()).then(|| own.clone()),
            Some(newer) if is_unreached || newer.state != State::Success => None,
            // This run may have posted over that success, and is canceled now.
            Some(newer) if own.state == State::Error => Some(newer),
            Some(_) => Some(own.clone()),
        })
    }
}
