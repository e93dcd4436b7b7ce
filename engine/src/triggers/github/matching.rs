//! Finds the triggers that an event from GitHub meets.

use runtask_machine::{Comment, CommentType, Result, TriggerType, WebhookEvent, shorten};
use runtask_wire::Trigger;

use super::event::{EventKind, VerifiedEvent};
use crate::catalog::{all_workflows, workspaces_of_repository};
use crate::checks::MAX_COMMENT_BYTES;
use crate::forge::{read_account, read_head, read_id, read_repository};
use crate::triggers::job::TriggerJob;
use crate::triggers::{Triggers, command};

impl Triggers {
    /// None unless a published workflow on the event's repository has a trigger for it.
    pub(super) async fn match_triggers(&self, event: &VerifiedEvent) -> Result<Option<TriggerJob>> {
        let payload = &event.payload;

        let (issue, pull_request) = (&payload["issue"], &payload["pull_request"]);
        let (trigger_type, subject, comment_type) = match event.kind {
            EventKind::IssueLabeled => (TriggerType::WebhookLabelIssue, issue, None),
            EventKind::PullRequestLabeled => (TriggerType::WebhookLabelPr, pull_request, None),
            EventKind::Commented(kind @ CommentType::IssueComment) => {
                (TriggerType::WebhookCommentPr, issue, Some(kind))
            }
            EventKind::Commented(kind) => (TriggerType::WebhookCommentPr, pull_request, Some(kind)),
            EventKind::RepositoryMoved
            | EventKind::InstallationChanged
            | EventKind::InstallationEnded
            | EventKind::Other => return Ok(None),
        };
        let comment = &payload[if comment_type == Some(CommentType::Review) { "review" } else { "comment" }];
        let actor = if comment_type.is_some() { &comment["user"] } else { &payload["sender"] };
        let is_bot = actor["type"] == "Bot" || read_account(actor).is_some_and(|account| account.is_app());
        let repository = read_repository(&payload["repository"], &payload["repository"]["owner"]);
        let Some((repository, number)) = repository.zip(read_id(&subject["number"]).or(read_id(&payload["number"])))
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
        let linked = workspaces_of_repository(&mut connection, &organization_id, repository.id).await?;
        let workflows = all_workflows(&mut connection, &organization_id).await?.into_iter().filter_map(|workflow| {
            let definition = workflow
                .published
                .filter(|definition| linked.iter().any(|linked| definition.workspace.as_ref() == Some(&linked.id)))?;
            // Where two triggers match, the stricter holds.
            Some((workflow.id, definition.triggers.iter().filter_map(matches).max()?))
        });
        let job = TriggerJob {
            workflows: workflows.collect(),
            organization_id,
            event: WebhookEvent {
                delivery_id: event.delivery_id.clone(),
                kind: event.name.clone(),
                sender: read_account(&payload["sender"]),
            },
            trigger_type,
            repository,
            number,
            comment_id: read_id(&comment["id"]),
            comment: comment_type.map(|kind| kept_comment(kind, text)),
            author: read_account(&subject["user"]).filter(|_| trigger_type != TriggerType::WebhookLabelIssue),
            actor: read_account(actor),
            is_bot,
            association: comment["author_association"].as_str().unwrap_or_default().to_owned(),
            head: read_head(pull_request),
        };
        Ok(Some(job).filter(|job| !job.workflows.is_empty()))
    }
}

/// Control characters go: a database refuses some, and each takes six bytes of a webhook.
fn kept_comment(kind: CommentType, text: &str) -> Comment {
    let text = text.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\r' | '\t'), "\u{fffd}");
    Comment { kind, is_truncated: text.len() > MAX_COMMENT_BYTES, text: shorten(&text, MAX_COMMENT_BYTES) }
}
