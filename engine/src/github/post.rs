//! What we post: comments and commit statuses. They give the verdict and a link, and never a finding
//! or a reason, because the repository may be public.

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::command::OUR_MARK;
use super::status::Status;
use crate::binding::Stage;
use crate::id::OrganizationId;
use crate::machine::Run;
use crate::outbox::Setback;
use crate::run::RunStatus;
use crate::{Engine, Result};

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
    Comment { number: i64, body: String },
    Status(Status),
}

impl Message {
    pub(super) fn comment(number: i64, text: &str) -> Self {
        Self::Comment { number, body: format!("{OUR_MARK}\n{text}") }
    }
}

impl Post {
    /// In order for each commit and each issue, so that `pending` never lands after `success`, and a post that GitHub
    /// refuses holds up no other's.
    pub(crate) fn lane(&self) -> String {
        let subject = match &self.message {
            Message::Comment { number, .. } => format!("issue {number}"),
            Message::Status(status) => format!("commit {}", status.sha.to_ascii_lowercase()),
        };
        format!("repository {} {} {subject}", self.organization_id, self.repository_id)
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
    for &stage in Stage::ALL {
        let then = before.and_then(|before| Status::of(before, stage, public_url));
        let now = Status::of(run, stage, public_url);
        if now.as_ref().map(|now| now.state) != then.as_ref().map(|then| then.state) {
            // Where it has nothing to say any more, what is sent is the word of another run.
            messages.extend(now.or(then).map(Message::Status));
        }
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
    pub(crate) async fn post_to_github(&self, post: &Post) -> Result<(), Setback> {
        let (path, body) = match &post.message {
            Message::Comment { number, body } => {
                (vec!["issues".to_owned(), number.to_string(), "comments".to_owned()], json!({ "body": body }))
            }
            Message::Status(status) => {
                let Some(Status { sha, context, state, description, target_url, .. }) =
                    self.status_among_others(status, post.repository_id).await?
                else {
                    return Ok(());
                };
                (
                    vec!["statuses".to_owned(), sha],
                    json!({ "state": state, "context": context, "description": description, "target_url": target_url }),
                )
            }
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
