//! From a label or a comment to a run, or to a comment that says why not.

use runtask_machine::id::{OrganizationId, WorkflowId, WorkspaceId};
use runtask_machine::{
    Actor, Comment, CommentType, ErrorKind, GithubIdentity, Repository, Result, Source, TriggerType, Vcs, WebhookEvent,
    shorten,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::event::Event;
use super::{Github, command, event};
use crate::catalog::{Trigger, Workflow, find_workflow, find_workspace, select_workflows};
use crate::field;
use crate::identity::{Organization, User, find_organization, find_user_by_github_id};
use crate::runs::{Launch, MAX_COMMENT_BYTES, Message, NewRun, Post, Starter};
use crate::store::{Job, Queue, Setback};

/// After this many failed attempts to ask GitHub for a permission or a commit, about a minute, the person is told.
const PATIENCE: u32 = 6;

/// An event that matched triggers, with all that is needed of it. Stored as JSON.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct TriggerJob {
    organization_id: OrganizationId,
    event: WebhookEvent,
    trigger_type: TriggerType,
    repository: Repository,
    /// Of the issue or pull request.
    number: i64,
    comment_id: Option<i64>,
    comment: Option<Comment>,
    /// Of the pull request.
    author: Option<GithubIdentity>,
    pub(super) actor: Option<GithubIdentity>,
    is_bot: bool,
    association: String,
    head: Option<Head>,
    /// Each with whether its trigger has `require_write`.
    workflows: Vec<(WorkflowId, bool)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Head {
    sha: String,
    branch: Option<String>,
}

impl Head {
    fn of(pull_request: &Value) -> Option<Self> {
        let text = |name: &str| {
            pull_request["head"][name].as_str().filter(|text| field::text("", text, 255).is_ok()).map(str::to_owned)
        };
        Some(Self { sha: text("sha")?, branch: text("ref") })
    }
}

impl Job for TriggerJob {
    const QUEUE: Queue = Queue::Triggers;

    fn lane(&self) -> String {
        format!("event {}", self.event.delivery_id)
    }
}

/// Control characters go: a database refuses some, and each takes six bytes of a webhook.
fn kept_comment(kind: CommentType, text: &str) -> Comment {
    let text = text.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\r' | '\t'), "\u{fffd}");
    Comment { kind, is_truncated: text.len() > MAX_COMMENT_BYTES, text: shorten(&text, MAX_COMMENT_BYTES) }
}

impl TriggerJob {
    /// Tells a comment that comes twice. Each type has ids of its own, all below 2^53, so the type goes above that.
    pub(super) fn comment_key(&self) -> Option<i64> {
        let range: i64 = match self.comment.as_ref()?.kind {
            CommentType::IssueComment => 0,
            CommentType::Review => 1,
            CommentType::ReviewComment => 2,
        };
        Some((range << 53) + self.comment_id?)
    }

    fn reply(&self, text: String) -> Post {
        Post {
            organization_id: self.organization_id.clone(),
            repository_id: self.repository.id,
            message: Message::comment(self.number, &text),
        }
    }
}

impl Github {
    /// None unless a published workflow on the event's repository has a trigger for it.
    pub(super) async fn match_triggers(&self, event: &Event) -> Result<Option<TriggerJob>> {
        let payload = &event.payload;
        let is_on_pull_request = payload["issue"]["pull_request"].is_object();
        let (issue, pull_request) = (&payload["issue"], &payload["pull_request"]);
        let (trigger_type, subject, comment_type) = match event.action() {
            ("issues", "labeled") if !is_on_pull_request => (TriggerType::WebhookLabelIssue, issue, None),
            ("pull_request", "labeled") => (TriggerType::WebhookLabelPr, pull_request, None),
            ("issue_comment", "created") if is_on_pull_request => {
                (TriggerType::WebhookCommentPr, issue, Some(CommentType::IssueComment))
            }
            ("pull_request_review", "submitted") => {
                (TriggerType::WebhookCommentPr, pull_request, Some(CommentType::Review))
            }
            ("pull_request_review_comment", "created") => {
                (TriggerType::WebhookCommentPr, pull_request, Some(CommentType::ReviewComment))
            }
            _ => return Ok(None),
        };
        let comment = &payload[if comment_type == Some(CommentType::Review) { "review" } else { "comment" }];
        let actor = if comment_type.is_some() { &comment["user"] } else { &payload["sender"] };
        let is_bot = actor["type"] == "Bot" || event::account(actor).is_some_and(|account| account.is_app());
        let repository = event::described(&payload["repository"], &payload["repository"]["owner"]);
        let Some((repository, number)) =
            repository.zip(event::id(&subject["number"]).or(event::id(&payload["number"])))
        else {
            return Ok(None);
        };
        // In silence, so that bots cannot set each other off.
        if is_bot && trigger_type == TriggerType::WebhookCommentPr {
            return Ok(None);
        }

        let is_label = |label: &str| {
            payload["label"]["name"]
                .as_str()
                .is_some_and(|name| name.trim().to_lowercase() == label.trim().to_lowercase())
        };
        let text = comment["body"].as_str().unwrap_or_default();
        let matches = |trigger: &Trigger| match (trigger, trigger_type) {
            (Trigger::IssueLabel { label, require_write }, TriggerType::WebhookLabelIssue)
            | (Trigger::PrLabel { label, require_write }, TriggerType::WebhookLabelPr) => {
                is_label(label).then_some(*require_write)
            }
            (Trigger::PrComment { command }, TriggerType::WebhookCommentPr) => {
                command::is_given(text, command).then_some(false)
            }
            _ => None,
        };
        let (mut connection, organization_id) = (self.store.read(), event.organization_id.clone());
        let linked = sql!(
            "SELECT id FROM workspaces WHERE organization_id = ? AND repository_id = ? AND deleted_at IS NULL",
            organization_id,
            repository.id
        );
        let linked: Vec<WorkspaceId> = connection.list(linked, |row| row.get("id")).await?;
        let workflows =
            connection.list(select_workflows(&organization_id), Workflow::from_row).await?.into_iter().filter_map(
                |workflow| {
                    let definition = workflow
                        .published
                        .filter(|definition| definition.workspace.as_ref().is_some_and(|id| linked.contains(id)))?;
                    // Where two triggers match, the stricter holds.
                    Some((workflow.id, definition.triggers.iter().filter_map(matches).max()?))
                },
            );
        let job = TriggerJob {
            workflows: workflows.collect(),
            organization_id,
            event: WebhookEvent {
                delivery_id: event.delivery_id.clone(),
                kind: event.name.clone(),
                sender: event::account(&payload["sender"]),
            },
            trigger_type,
            repository,
            number,
            comment_id: event::id(&comment["id"]),
            comment: comment_type.map(|kind| kept_comment(kind, text)),
            author: event::account(&subject["user"]).filter(|_| trigger_type != TriggerType::WebhookLabelIssue),
            actor: event::account(actor),
            is_bot,
            association: comment["author_association"].as_str().unwrap_or_default().to_owned(),
            head: Head::of(pull_request),
        };
        Ok(Some(job).filter(|job| !job.workflows.is_empty()))
    }

    /// Starts the runs, and answers with the comments for what did not start. Doing it again starts nothing twice.
    pub(crate) async fn act_on_trigger(&self, job: &TriggerJob, failures: u32) -> Result<Vec<Post>, Setback> {
        let mut refusals = Vec::new();
        for (id, require_write) in &job.workflows {
            let refusal = match self.trigger(job, id, *require_write).await {
                Err(Setback::TryAgain(why)) if failures < PATIENCE => {
                    return Err(Setback::TryAgain(format!("cannot act on {} yet: {why}", job.lane())));
                }
                Err(Setback::TryAgain(why) | Setback::TryLater(why) | Setback::GiveUp(why)) => {
                    tracing::error!(delivery = job.event.delivery_id, why, "a trigger could not be checked");
                    Some("This did not start a run, because it could not be checked. Please try again.".to_owned())
                }
                outcome => outcome?,
            };
            refusals.extend(refusal.filter(|refusal| !refusals.contains(refusal)));
        }
        Ok(refusals.into_iter().filter(|_| self.client.can_post()).map(|text| job.reply(text)).collect())
    }

    /// Answers with why it did not start, if the person should be told.
    async fn trigger(&self, job: &TriggerJob, id: &WorkflowId, require_write: bool) -> Result<Option<String>, Setback> {
        let mut connection = self.store.read();
        if connection
            .exists(sql!("SELECT id FROM runs WHERE delivery_id = ? AND workflow_id = ?", job.event.delivery_id, id))
            .await?
        {
            return Ok(None);
        }
        let workflow = match find_workflow(&mut connection, &job.organization_id, id.as_str()).await {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            workflow => workflow?,
        };
        let (version, definition) = workflow.startable()?;
        let workspace = definition.workspace.as_ref().map(ToString::to_string).unwrap_or_default();
        let workspace = find_workspace(&mut connection, &job.organization_id, &workspace).await?;
        if workspace.repository.as_ref().is_none_or(|linked| linked.id != job.repository.id) {
            return Ok(None);
        }
        let organization = find_organization(&mut connection, &job.organization_id).await?;
        let account = match job.actor.as_ref().filter(|_| !job.is_bot) {
            Some(actor) => find_user_by_github_id(&mut connection, &job.organization_id, actor.id).await?,
            None => None,
        };
        if job.trigger_type == TriggerType::WebhookCommentPr {
            if let Some(refusal) =
                self.refusal_of_comment(job, &organization, account.as_ref(), definition.requires_api_key).await?
            {
                return Ok(Some(refusal));
            }
        } else if require_write && !self.may_write(job).await? {
            return Ok((!job.is_bot).then(|| {
                "Only people who may write to this repository can trigger a run with this label.".to_owned()
            }));
        }

        let workspace = match self.runs.startable(account.as_ref(), &workspace).await {
            Err(error) if error.kind() == ErrorKind::Forbidden => {
                return Ok((!job.is_bot).then(|| format!("This did not start a run: {error}.")));
            }
            startable => startable?,
        };
        let name = account.as_ref().map(|user| &user.name).or(job.actor.as_ref().map(|actor| &actor.login));
        let by = Actor {
            user_id: account.as_ref().map(|user| user.id.clone()),
            name: name.map_or("GitHub", String::as_str).to_owned(),
            source: Source::Github,
        };
        let starter = Starter {
            organization,
            by,
            trigger_type: job.trigger_type,
            user: account,
            actor: job.actor.clone().map(|actor| (actor, job.is_bot)),
        };
        let new = self.change_of(job, self.head_of(job).await?);
        let mut launch = Launch::new(&starter, workspace, Some((version, definition)), &new)?;
        launch.request().origin.authorship = self.authorship_of(launch.run.clone(), &new, false).await;
        if let Some(comment) = &job.comment {
            self.runs.give_comment(&mut launch, comment).await?;
        }
        (launch.request().origin.event, launch.request().origin.comment_id) = (Some(job.event.clone()), job.comment_id);
        match self.runs.launch(launch, None).await {
            Ok(_) => Ok(None),
            // Another node has started it since we looked.
            Err(error) if error.is_duplicate() => Ok(None),
            Err(error) if matches!(error.kind(), ErrorKind::Conflict | ErrorKind::TooMany) => {
                Ok(Some(format!("This did not start a run: {error}.")))
            }
            Err(error) => Err(error.into()),
        }
    }

    async fn refusal_of_comment(
        &self,
        job: &TriggerJob,
        organization: &Organization,
        account: Option<&User>,
        requires_api_key: bool,
    ) -> Result<Option<String>, Setback> {
        let is_trusted = ["OWNER", "MEMBER", "COLLABORATOR"].contains(&job.association.as_str())
            || (organization.settings.github_check_permission && self.may_write(job).await?);
        let sign_in = format!("{}/sign-in?organization={}", self.public_url, organization.name);
        Ok(match account {
            _ if !is_trusted => {
                Some("Only owners, members and collaborators of this repository can trigger this.".to_owned())
            }
            None if organization.settings.github_signup => Some(format!(
                "You need a runtask account to trigger this. Sign up with GitHub at {sign_in}, then comment again."
            )),
            None => Some(format!(
                "You need a runtask account to trigger this. To sign up, ask an admin to link one to your GitHub account; then sign in at {sign_in} and comment again."
            )),
            Some(user) if requires_api_key && user.api_key_provider.is_none() => Some(format!(
                "This needs your API key. Store it in your settings at {}/settings, then comment again.",
                self.public_url
            )),
            Some(_) => None,
        })
    }

    async fn may_write(&self, job: &TriggerJob) -> Result<bool, Setback> {
        let Some(actor) = &job.actor else { return Ok(false) };
        let answer = self
            .ask_github(&job.organization_id, job.repository.id, &["collaborators", &actor.login, "permission"])
            .await?;
        // The question names a login, which may have changed hands since the event.
        let is_same_account = |answer: &Value| event::id(&answer["user"]["id"]).is_none_or(|id| id == actor.id);
        Ok(answer
            .filter(is_same_account)
            .is_some_and(|answer| ["admin", "maintain", "write"].iter().any(|level| answer["permission"] == *level)))
    }

    /// Of a pull request. The event of a comment does not have it.
    async fn head_of(&self, job: &TriggerJob) -> Result<Option<Head>, Setback> {
        if job.head.is_some() || job.trigger_type == TriggerType::WebhookLabelIssue {
            return Ok(job.head.clone());
        }
        let number = job.number.to_string();
        if !self.client.can_post() {
            tracing::warn!(number, "a run starts with no commit: neither a GitHub App nor RUNTASK_GITHUB_TOKEN is set");
            return Ok(None);
        }
        let pull_request = match self.ask_github(&job.organization_id, job.repository.id, &["pulls", &number]).await {
            // A limit can last an hour, and the head may then be a commit that the commenter never saw.
            Err(Setback::NotBefore(_)) => return Err(Setback::TryAgain("GitHub's rate limit was reached".to_owned())),
            answer => answer?,
        };
        let unknown = || Setback::GiveUp(format!("GitHub names no commit of the pull request {number}"));
        pull_request.as_ref().and_then(Head::of).map(Some).ok_or_else(unknown)
    }

    fn change_of(&self, job: &TriggerJob, head: Option<Head>) -> NewRun {
        let (is_issue, repo_url) = (
            job.trigger_type == TriggerType::WebhookLabelIssue,
            format!("{}/{}", self.client.web_url, job.repository.full_name),
        );
        let vcs = Vcs {
            commit_url: head.as_ref().map(|head| format!("{repo_url}/commit/{}", head.sha)),
            pull_request_url: (!is_issue).then(|| format!("{repo_url}/pull/{}", job.number)),
            branch: head.as_ref().and_then(|head| head.branch.clone()),
            commit_sha: head.map(|head| head.sha),
            repo_url: Some(repo_url),
        };
        let (issue_number, pr_number) = (is_issue.then_some(job.number), (!is_issue).then_some(job.number));
        NewRun {
            vcs: Some(vcs),
            issue_number,
            pr_number,
            author: job.author.clone(),
            post_to_github: Some(true),
            ..NewRun::default()
        }
    }
}
