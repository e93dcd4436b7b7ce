//! What a run has to say on its repository: comments and commit statuses. They give the verdict and a link, and
//! never a finding or a reason, because the repository may be public. A group writes one comment for all its runs.

mod status;

use runtask_machine::id::OrganizationId;
use runtask_machine::{Run, RunStatus, Stage, State, TaskResult};
use serde::{Deserialize, Serialize};

pub(crate) use status::Status;

use super::rows::group_key;
use crate::store::{Job, Queue};

/// Starts each comment of ours. With a plain token they come from a person's account, not a bot's.
pub(crate) const OUR_MARK: &str = "<!-- runtask -->";

/// Stored as JSON. The repository's name is looked up when it is sent.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Post {
    pub(crate) organization_id: OrganizationId,
    pub(crate) repository_id: i64,
    pub(crate) message: Message,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Message {
    Comment { number: i64, body: String },
    Status(Status),
    Group(GroupNews),
}

/// A group's comment is out of date. What it should say is worked out when it is sent. Stored as JSON.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct GroupNews {
    pub(crate) key: String,
    /// Of the pull request or issue.
    pub(crate) number: i64,
}

impl Message {
    pub(crate) fn comment(number: i64, text: &str) -> Self {
        Self::Comment { number, body: format!("{OUR_MARK}\n{text}") }
    }
}

impl Job for Post {
    const QUEUE: Queue = Queue::Posts;

    /// Comments are in order for each issue, and a post that GitHub refuses holds up no other's.
    fn lane(&self) -> String {
        let lane = match &self.message {
            Message::Comment { number, .. } => format!("issue {number}"),
            Message::Status(status) => status.lane(),
            Message::Group(news) => format!("group {}", news.key),
        };
        format!("repository {} {} {lane}", self.organization_id, self.repository_id)
    }

    fn subject(&self) -> Option<String> {
        let Message::Status(status) = &self.message else { return None };
        Some(format!("repository {} {}", self.repository_id, status.subject()?))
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
            .filter(|_| request.origin.posting.comments && request.group.is_none())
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

/// Also from a run that posts nothing itself, since it counts towards its group's verdict.
pub(crate) fn group_post_for(before: Option<&State>, State { run, results }: &State) -> Option<Post> {
    let (request, key) = (&run.request, group_key(run)?);
    let step = |result: &TaskResult| (result.status, result.progress.started_at);
    let has_moved = before.is_none_or(|before| {
        (before.run.status, before.run.progress.through) != (run.status, run.progress.through)
            || before.run.progress.plan != run.progress.plan
            || !before.results.iter().map(step).eq(results.iter().map(step))
    });
    let news = GroupNews { key, number: request.pr_number.or(request.issue_number).filter(|_| has_moved)? };
    // Its runs may be on several repositories, which are looked up then too.
    Some(Post { organization_id: run.organization_id.clone(), repository_id: 0, message: Message::Group(news) })
}
