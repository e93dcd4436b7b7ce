//! Whose a run is. Ids are stored with it; names are looked up when it is shown.

use std::collections::{BTreeSet, HashMap};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::github::{GithubIdentity, Posting, Repository, RepositoryDetail};
use crate::id::UserId;
use crate::machine::Run;
use crate::store::Param;
use crate::user::{self, Caller, User, UserKind};
use crate::{Engine, Result};

/// Where on GitHub a run came from. Stored as JSON, with the names as they were then.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Origin {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) initiator: Option<GithubIdentity>,
    /// Who asked on GitHub, or whom a service user acts for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) actor: Option<GithubActor>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) installation_id: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) event: Option<WebhookEvent>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) comment_id: Option<i64>,
    /// On a replay: those who asked for the runs before it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) earlier_users: Vec<UserId>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) earlier_github_ids: Vec<i64>,
    /// On a replay: the name of whoever asked for the first run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) first_asker: Option<String>,
    pub(crate) posting: Posting,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct GithubActor {
    pub id: i64,
    pub login: String,
    /// A run is never a bot's own.
    pub is_bot: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct WebhookEvent {
    pub delivery_id: String,
    #[serde(rename = "type")]
    pub kind: String,
    #[serde(default, deserialize_with = "crate::answer::known_fields")]
    pub sender: Option<GithubIdentity>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Initiator {
    pub id: UserId,
    pub name: String,
    pub kind: UserKind,
    #[serde(default, deserialize_with = "crate::answer::known_fields")]
    pub github: Option<GithubIdentity>,
}

impl Origin {
    /// The GitHub id of the person whose run it is, whether or not they have an account yet.
    pub(crate) fn person(&self) -> Option<i64> {
        self.actor.as_ref().filter(|actor| !actor.is_bot).map(|actor| actor.id)
    }
}

/// Today's names for some runs of one organization.
#[derive(Default)]
pub(super) struct Names {
    users: Vec<User>,
    logins: HashMap<i64, String>,
    repositories: HashMap<i64, Repository>,
}

impl Names {
    /// For a run that someone triggered before they had an account: the user who has that GitHub id now.
    pub(super) fn initiator(&self, run: &Run) -> Option<Initiator> {
        let user = self.users.iter().find(|user| match &run.initiator_id {
            Some(id) => user.id == *id,
            None => user.github.as_ref().is_some_and(|github| Some(github.id) == run.request.origin.person()),
        })?;
        Some(Initiator { id: user.id.clone(), name: user.name.clone(), kind: user.kind, github: user.github.clone() })
    }

    pub(super) fn actor(&self, run: &Run) -> Option<GithubActor> {
        let actor = run.request.origin.actor.clone()?;
        Some(GithubActor { login: self.logins.get(&actor.id).cloned().unwrap_or(actor.login), ..actor })
    }

    pub(super) fn repository(&self, run: &Run) -> Option<Repository> {
        run.request.repository.as_ref().map(|then| self.repositories.get(&then.id).unwrap_or(then).clone())
    }
}

impl Engine {
    /// Asks for nothing that `caller` has brought along, which is all there is to most runs.
    pub(super) async fn names(&self, runs: &[&Run], caller: Option<&Caller>) -> Result<Names> {
        let mut names = Names { users: caller.iter().map(|caller| caller.user.clone()).collect(), ..Names::default() };
        let Some(organization) = runs.first().map(|run| &run.organization_id) else { return Ok(names) };
        let initiators =
            runs.iter().flat_map(|run| &run.initiator_id).filter(|id| names.users.iter().all(|known| known.id != **id));
        let initiators: BTreeSet<_> = initiators.collect();
        let actors: BTreeSet<_> = runs.iter().flat_map(|run| &run.request.origin.actor).map(|actor| actor.id).collect();
        let repositories: BTreeSet<_> =
            runs.iter().flat_map(|run| &run.request.repository).map(|repository| repository.id).collect();

        let mut connection = self.store.read();
        if !initiators.is_empty() {
            names.users.extend(
                connection
                    .list(user::select(organization).and(sql!("id IN ?", Param::list(initiators))), User::from_row)
                    .await?,
            );
        }
        if !actors.is_empty() {
            let actors = Param::IntList(actors.into_iter().collect());
            let linked = user::select(organization).and(sql!("deleted_at IS NULL AND github_id IN ?", actors));
            names.users.extend(connection.list(linked, User::from_row).await?);
            let logins = sql!(
                "SELECT github_id, login FROM github_identities WHERE organization_id = ? AND github_id IN ?",
                organization,
                actors
            );
            names.logins.extend(
                connection.list(logins, |row| Ok((row.get::<i64>("github_id")?, row.get::<String>("login")?))).await?,
            );
        }
        if !repositories.is_empty() {
            let query = sql!(
                "SELECT * FROM repositories WHERE organization_id = ? AND github_id IN ?",
                organization,
                Param::IntList(repositories.into_iter().collect())
            );
            names.repositories.extend(
                connection.list(query, RepositoryDetail::from_row).await?.iter().map(|found| (found.id, found.brief())),
            );
        }
        Ok(names)
    }
}
