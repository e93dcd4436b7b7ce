//! What we post: comments and commit statuses. They give the verdict and a link, and never a finding
//! or a reason, because the repository may be public.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::command::OUR_MARK;
use crate::binding::Stage;
use crate::id::{OrganizationId, RunId};
use crate::machine::Run;
use crate::outbox::Setback;
use crate::run::{self, RunStatus, StageStatus};
use crate::{Engine, Result};

/// How far back a run looks for a status of its commit that it must replace.
const OLDEST_STATUS: Duration = Duration::from_secs(90 * 24 * 3600);

/// What a run posts. Fixed when it starts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Posting {
    pub(crate) comments: bool,
    /// Never for a run that a person started: they could pass any commit with a plan of their choosing.
    pub(crate) statuses: bool,
}

/// Stored as JSON. The repository's name is looked up when it is sent.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Post {
    pub(super) organization_id: OrganizationId,
    pub(super) repository_id: i64,
    pub(super) message: Message,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Message {
    Comment {
        number: i64,
        body: String,
    },
    Status {
        run_id: RunId,
        stage: Stage,
        sha: String,
        context: String,
        state: State,
        description: String,
        target_url: String,
    },
}

words! {
    pub(super) enum State {
        Pending = "pending",
        Success = "success",
        Failure = "failure",
        Error = "error",
    }
}

/// What a run has to say of a stage, if anything. One that it will never reach must not stay green from an earlier run.
fn status_of(run: &Run, stage: Stage) -> Option<(State, &'static str)> {
    let has_stopped = matches!(run.status, RunStatus::Failed | RunStatus::Canceled);
    match run.progress.stages.get(&stage).map(|stage| stage.status) {
        Some(StageStatus::Running) => Some((State::Pending, "Running")),
        Some(StageStatus::Passed) => Some((State::Success, "Passed")),
        Some(StageStatus::Failed) => Some((State::Failure, "Blocked")),
        Some(_) => Some((State::Error, "Canceled")),
        None => (has_stopped && stage <= run.request.last_stage).then_some((State::Error, "Not reached")),
    }
}

impl Message {
    pub(super) fn comment(number: i64, text: &str) -> Self {
        Self::Comment { number, body: format!("{OUR_MARK}\n{text}") }
    }
}

impl Post {
    /// In order for each repository, so that `pending` never lands after `success`.
    pub(crate) fn lane(&self) -> String {
        format!("repository {} {}", self.organization_id, self.repository_id)
    }
}

/// What a transition has to say. `before` is None for a new run.
pub(crate) fn posts_for(before: Option<&Run>, run: &Run, public_url: &str) -> Vec<Post> {
    let (request, link) = (&run.request, || run.app_url(public_url));
    let Some(repository) = &request.repository else { return Vec::new() };
    let comment = |text: String| {
        request
            .pr_number
            .or(request.issue_number)
            .filter(|_| request.origin.posting.comments)
            .map(|number| Message::comment(number, &text))
    };
    let subject = request.workflow.as_ref().map_or(&run.progress.workspace_name, |workflow| &workflow.key);

    let mut messages = Vec::new();
    if before.is_none() {
        messages.extend(comment(format!("Started a run of `{subject}`: {}", link())));
    }
    let sha = request
        .vcs
        .commit_sha
        .as_ref()
        .filter(|sha| request.origin.posting.statuses && sha.bytes().all(|byte| byte.is_ascii_hexdigit()));
    for (sha, &stage) in sha.into_iter().flat_map(|sha| Stage::ALL.iter().map(move |stage| (sha, stage))) {
        let news = status_of(run, stage).filter(|now| Some(*now) != before.and_then(|before| status_of(before, stage)));
        let Some((state, description)) = news else { continue };
        let context = format!("runtask/{}/{stage}", run.progress.workspace_name);
        messages.push(Message::Status {
            run_id: run.id.clone(),
            stage,
            sha: sha.clone(),
            context,
            state,
            description: description.to_owned(),
            target_url: link(),
        });
    }
    if !run.status.is_open() && before.is_none_or(|before| before.status != run.status) {
        let verdict = if run.status == RunStatus::Canceled {
            "was **canceled**".to_owned()
        } else {
            format!("**{}**", run.status)
        };
        messages.extend(comment(format!("The run of `{subject}` {verdict}: {}", link())));
    }
    messages
        .into_iter()
        .map(|message| Post { organization_id: run.organization_id.clone(), repository_id: repository.id, message })
        .collect()
}

impl Engine {
    /// The runs of a workspace share their statuses on a commit. The newest has the word, but a block is told whenever
    /// it comes; and a stage that was not reached needs a word only where an older run has left one.
    async fn is_worth_posting(&self, id: &RunId, stage: Stage, sha: &str, state: State) -> Result<bool> {
        if state == State::Failure {
            return Ok(true);
        }
        let own = self.reload(id).await?;
        let is_unreached = state == State::Error && !own.progress.stages.contains_key(&stage);
        let since = if is_unreached { own.created_at.minus(OLDEST_STATUS) } else { own.created_at };
        let nearby = sql!(
            "FROM runs WHERE workspace_id = ? AND created_at >= ? AND request LIKE ? ORDER BY created_at, sequence",
            own.workspace_id,
            since,
            format!("%{sha}%")
        );
        let nearby =
            self.store.read().list(sql!("SELECT").then(sql!(run::COLUMNS)).then(nearby), Run::from_row).await?;
        let has_said = |run: &Run| {
            let is_alike = run.request.origin.posting.statuses && run.request.vcs.commit_sha.as_deref() == Some(sha);
            is_alike && status_of(run, stage).is_some()
        };
        let mut sides = nearby.split(|run| run.id == *id).map(|side| side.iter().any(has_said));
        let (has_older, has_newer) = (sides.next() == Some(true), sides.next() == Some(true));
        Ok(!has_newer && (has_older || !is_unreached))
    }

    pub(crate) async fn post_to_github(&self, post: &Post) -> Result<(), Setback> {
        let (path, body) = match &post.message {
            Message::Comment { number, body } => {
                (vec!["issues".to_owned(), number.to_string(), "comments".to_owned()], json!({ "body": body }))
            }
            Message::Status { run_id, stage, sha, state, .. }
                if !self.is_worth_posting(run_id, *stage, sha, *state).await? =>
            {
                return Ok(());
            }
            Message::Status { sha, context, state, description, target_url, .. } => (
                vec!["statuses".to_owned(), sha.clone()],
                json!({ "state": state, "context": context, "description": description, "target_url": target_url }),
            ),
        };
        let access = self.github_access(&post.organization_id, post.repository_id).await?;
        self.take_turn_to_write(access.pace_id(), matches!(post.message, Message::Comment { .. })).await?;
        let written =
            self.call_github(&access, &path.iter().map(String::as_str).collect::<Vec<_>>(), Some(&body)).await;
        // If this fails the turn runs out by itself, and the post must not be repeated for it.
        let _ = self.end_turn_to_write(access.pace_id()).await;
        written?
            .map(drop)
            .ok_or_else(|| Setback::GiveUp(format!("GitHub does not know where to post in {}", access.full_name)))
    }
}
