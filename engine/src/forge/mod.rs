//! What we ask of a forge, and post to it. Each operation goes to the forge of its repository.

mod github;
mod title;

use std::sync::Arc;

use runtask_machine::id::OrganizationId;
use runtask_machine::{Account, AuthorQuery, Authorship, Forge, Repository, RepositoryId, Result, Run, Vcs, words};
use serde::{Deserialize, Serialize};

pub(crate) use github::{
    GithubClient, MAX_COMMITS, VerifiedAccount, read_account, read_head, read_id, read_repository, unfinished_query,
};
pub use github::{GithubSettings, STATE_LIFETIME, SignInRedirect};
pub use title::Titles;

use crate::store::{Setback, Store};
use github::Github;
use title::TitleCache;

pub struct Forges {
    store: Arc<Store>,
    pub github: Github,
    titles: TitleCache,
}

/// A repository, and the organization that asks about it or posts to it.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) organization_id: &'a OrganizationId,
    pub(crate) repository_id: RepositoryId,
}

words! {
    pub(crate) enum CommitState {
        Pending = "pending",
        Success = "success",
        Failure = "failure",
        Error = "error",
    }
}

/// One line among a commit's checks.
pub(crate) struct CommitStatus {
    pub(crate) sha: String,
    pub(crate) context: String,
    pub(crate) state: CommitState,
    pub(crate) description: String,
    pub(crate) target_url: String,
}

/// The text of a group's one comment.
pub(crate) struct GroupComment {
    /// Of the pull request or issue.
    pub(crate) number: i64,
    pub(crate) body: String,
    /// Some of its runs are under way, so it will soon change again.
    pub(crate) is_busy: bool,
}

/// The latest commit of a pull request. Stored as JSON.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Head {
    pub(crate) sha: String,
    pub(crate) branch: Option<String>,
}

impl Forges {
    pub(crate) fn new(store: Arc<Store>, client: GithubClient, public_url: String) -> Self {
        Self { github: Github::new(store.clone(), client, public_url), store, titles: TitleCache::default() }
    }

    /// Whether the server has credentials for any forge.
    pub(crate) fn can_post(&self) -> bool {
        Forge::ALL.iter().any(|forge| match forge {
            Forge::Github => self.github.can_post(),
        })
    }

    /// Where people see it, without a trailing slash.
    pub fn web_url(&self, forge: Forge) -> &str {
        match forge {
            Forge::Github => self.github.web_url(),
        }
    }

    /// Who asked for a run's change. What cannot be found out is recorded as unknown.
    pub(crate) async fn authorship(&self, run: &Run, query: AuthorQuery) -> Authorship {
        match run.request.repository.as_ref().map(|repository| repository.id.forge()) {
            Some(Forge::Github) | None => self.github.look_up_authors(run, query).await,
        }
    }

    /// None if there is no such pull request.
    pub(crate) async fn head(&self, target: Target<'_>, number: i64) -> Result<Option<Head>, Setback> {
        match target.repository_id.forge() {
            Forge::Github => self.github.head(target, number).await,
        }
    }

    /// Of an issue or a pull request.
    async fn title(&self, target: Target<'_>, number: i64) -> Result<Option<String>, Setback> {
        match target.repository_id.forge() {
            Forge::Github => self.github.title(target, number).await,
        }
    }

    pub(crate) async fn may_write(&self, target: Target<'_>, account: &Account) -> Result<bool, Setback> {
        match target.repository_id.forge() {
            Forge::Github => self.github.may_write(target, account).await,
        }
    }

    /// The addresses of a repository, and of a pull request and its head if there are any.
    pub(crate) fn vcs(&self, repository: &Repository, pull_request: Option<i64>, head: Option<Head>) -> Vcs {
        match repository.id.forge() {
            Forge::Github => self.github.vcs(repository, pull_request, head),
        }
    }

    pub(crate) async fn comment(&self, target: Target<'_>, number: i64, text: &str) -> Result<(), Setback> {
        match target.repository_id.forge() {
            Forge::Github => self.github.comment(target, number, text).await,
        }
    }

    /// `read` is awaited while no other node can post, so that none sends an older state after a newer one. Answers with
    /// what that gave beside the status.
    pub(crate) async fn set_status<T>(
        &self,
        target: Target<'_>,
        read: impl Future<Output = Result<(Option<CommitStatus>, T)>>,
    ) -> Result<T, Setback> {
        match target.repository_id.forge() {
            Forge::Github => self.github.set_status(target, read).await,
        }
    }

    /// Writes the comment or edits it. `read` is awaited once it is known what the comment says now.
    pub(crate) async fn update_group_comment(
        &self,
        target: Target<'_>,
        key: &str,
        read: impl Future<Output = Result<GroupComment, Setback>>,
    ) -> Result<(), Setback> {
        match target.repository_id.forge() {
            Forge::Github => self.github.update_group_comment(target, key, read).await,
        }
    }
}
