//! An event from GitHub, and what it says of repositories and accounts.

use crate::store::Connection;
use runtask_machine::id::OrganizationId;
use runtask_machine::{CommentType, Result, Time};
use runtask_wire::RepositoryDetail;
use serde_json::Value;

use crate::forge::{read_account, read_id, read_repository};
use crate::identity::{find_repository, login_of, repositories_of_installation};

/// The events that are told apart, by their name and their action.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum EventKind {
    IssueLabeled,
    PullRequestLabeled,
    /// On a pull request.
    Commented(CommentType),
    /// Renamed or transferred.
    RepositoryMoved,
    /// Created, or with other repositories now.
    InstallationChanged,
    /// Deleted or suspended.
    InstallationEnded,
    /// It may still name a repository or an account that has been renamed.
    Other,
}

impl EventKind {
    pub(super) fn of(name: &str, payload: &Value) -> Self {
        let is_on_pull_request = payload["issue"]["pull_request"].is_object();
        match (name, payload["action"].as_str().unwrap_or_default()) {
            ("issues", "labeled") if !is_on_pull_request => Self::IssueLabeled,
            ("pull_request", "labeled") => Self::PullRequestLabeled,
            ("issue_comment", "created") if is_on_pull_request => Self::Commented(CommentType::IssueComment),
            ("pull_request_review", "submitted") => Self::Commented(CommentType::Review),
            ("pull_request_review_comment", "created") => Self::Commented(CommentType::ReviewComment),
            ("repository", "renamed" | "transferred") => Self::RepositoryMoved,
            ("installation", "deleted" | "suspend") => Self::InstallationEnded,
            _ if name.starts_with("installation") => Self::InstallationChanged,
            _ => Self::Other,
        }
    }
}

/// A verified event.
pub(super) struct VerifiedEvent {
    pub(super) name: String,
    pub(super) kind: EventKind,
    pub(super) delivery_id: String,
    pub(super) organization_id: OrganizationId,
    pub(super) payload: Value,
}

impl VerifiedEvent {
    pub(super) fn installation_id(&self) -> Option<i64> {
        read_id(&self.payload["installation"]["id"])
    }

    pub(super) async fn changes_anything(&self, connection: &mut Connection) -> Result<bool> {
        if let Some(sender) = read_account(&self.payload["sender"])
            && login_of(connection, &self.organization_id, sender.id).await?.is_some_and(|login| login != sender.login)
        {
            return Ok(true);
        }
        Ok(self.changes(connection).await?.iter().any(|(before, after)| {
            before
                .as_ref()
                .is_none_or(|before| (before.brief(), before.installation_id) != (after.brief(), after.installation_id))
        }))
    }

    /// The repositories that the event names: as they are stored, and as they should be.
    pub(super) async fn changes(
        &self,
        connection: &mut Connection,
    ) -> Result<Vec<(Option<RepositoryDetail>, RepositoryDetail)>> {
        let (payload, organization_id) = (&self.payload, &self.organization_id);
        if self.kind == EventKind::InstallationEnded {
            let installed =
                repositories_of_installation(connection, organization_id, self.installation_id()).await?.into_iter();
            return Ok(installed
                .map(|before| (Some(before.clone()), RepositoryDetail { installation_id: None, ..before }))
                .collect());
        }
        let listed = |list: &str, is_installed: bool| {
            let repositories =
                payload[list].as_array().into_iter().flatten().filter(|_| self.kind == EventKind::InstallationChanged);
            repositories.filter_map(move |listed| {
                Some((read_repository(listed, &payload["installation"]["account"])?, is_installed))
            })
        };
        let own = read_repository(&payload["repository"], &payload["repository"]["owner"]).map(|own| (own, true));
        let named = own.into_iter().chain(listed("repositories", true)).chain(listed("repositories_added", true));
        let named: Vec<_> = named.chain(listed("repositories_removed", false)).collect();
        let described_at = payload["repository"]["updated_at"].as_str().and_then(|time| time.parse::<Time>().ok());

        let mut changes = Vec::new();
        for (told, is_installed) in named {
            let before = find_repository(connection, organization_id, told.id).await?;
            let mut after = before.clone().unwrap_or_else(|| RepositoryDetail::new(told.clone()));
            // Events can come out of order, or be redelivered long after.
            let is_stale =
                self.kind != EventKind::RepositoryMoved && described_at.is_some() && described_at < after.described_at;
            if is_installed && !is_stale {
                (after.full_name, after.owner_id) = (told.full_name, told.owner_id.or(after.owner_id));
                after.described_at = after.described_at.max(described_at);
                after.installation_id = self.installation_id().or(after.installation_id);
            } else if !is_installed && after.installation_id == self.installation_id() {
                after.installation_id = None;
            }
            changes.push((before, after));
        }
        Ok(changes)
    }
}
