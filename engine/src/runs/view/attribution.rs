//! Whose a run is. Ids are stored with it; names are looked up when it is shown.

use std::collections::{BTreeSet, HashMap};

use runtask_machine::{AccountId, ForgeActor, Repository, RepositoryId, Result, Run};
use runtask_wire::{Initiator, User};

use super::Views;
use crate::identity::{Caller, logins_of, repositories_with_ids, users_with_accounts, users_with_ids};

/// Today's names for some runs of one organization.
#[derive(Default)]
pub(super) struct Names {
    pub(super) is_for_admin: bool,
    users: Vec<User>,
    logins: HashMap<AccountId, String>,
    repositories: HashMap<RepositoryId, Repository>,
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

    pub(super) fn actor(&self, run: &Run) -> Option<ForgeActor> {
        let actor = run.request.origin.actor.clone()?;
        Some(ForgeActor { login: self.logins.get(&actor.id).cloned().unwrap_or(actor.login), ..actor })
    }

    pub(super) fn repository(&self, run: &Run) -> Option<Repository> {
        run.request.repository.as_ref().map(|then| self.repositories.get(&then.id).unwrap_or(then).clone())
    }
}

impl Views {
    /// Asks for nothing that `caller` has brought along, which is all there is to most runs.
    pub(super) async fn names(&self, runs: &[&Run], caller: Option<&Caller>) -> Result<Names> {
        let mut names = Names { users: caller.iter().map(|caller| caller.user.clone()).collect(), ..Names::default() };
        names.is_for_admin = caller.is_some_and(Caller::is_admin);
        let Some(organization) = runs.first().map(|run| &run.organization_id) else { return Ok(names) };
        let initiators =
            runs.iter().flat_map(|run| &run.initiator_id).filter(|id| names.users.iter().all(|known| known.id != **id));
        let initiators: BTreeSet<_> = initiators.collect();
        let actors: BTreeSet<_> = runs.iter().flat_map(|run| &run.request.origin.actor).map(|actor| actor.id).collect();
        let repositories: BTreeSet<_> =
            runs.iter().flat_map(|run| &run.request.repository).map(|repository| repository.id).collect();

        let mut connection = self.store.read();
        names.users.extend(users_with_ids(&mut connection, organization, initiators).await?);
        if !actors.is_empty() {
            names.users.extend(users_with_accounts(&mut connection, organization, &actors).await?);
            names.logins = logins_of(&mut connection, organization, &actors).await?;
        }
        if !repositories.is_empty() {
            let found = repositories_with_ids(&mut connection, organization, &repositories).await?;
            names.repositories.extend(found.iter().map(|found| (found.id, found.brief())));
        }
        Ok(names)
    }
}
