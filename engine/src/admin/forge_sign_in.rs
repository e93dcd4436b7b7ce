//! The end of a sign-in with a forge's account. People are matched by their numeric id, never by login or email.

use crate::identity::Change;
use runtask_machine::id::UserId;
use runtask_machine::{Account, Actor, Error, Result, Source};
use runtask_wire::{Role, User, UserFields};
use secrecy::SecretString;

use super::Administration;
use crate::forge::VerifiedAccount;
use crate::identity::{
    CredentialKind, create_user, find_organization, find_user, find_user_by_account, organization_named, save_account,
    signing_in, start_session, update_user, was_name_used,
};

pub struct SignedIn {
    /// None where an account was linked to a user who is signed in.
    pub session: Option<SecretString>,
    pub next: String,
}

/// Only an admin can change a link: else one could shed it, and approve what one had asked for.
async fn link(change: &mut Change<'_>, user_id: &UserId, account: Account) -> Result<()> {
    let user = find_user(change.tx, &change.organization_id, user_id).await?;
    if user.github.as_ref().is_some_and(|linked| linked.id != account.id) {
        return Err(Error::conflict("you are linked to another GitHub account; an admin can change that"));
    }
    change.actor = signing_in(&user);
    update_user(change, user_id, UserFields { github: Some(Some(account)), ..UserFields::default() }).await.map(drop)
}

async fn find_or_sign_up(change: &mut Change<'_>, account: &Account) -> Result<Option<User>> {
    let known = find_user_by_account(change.tx, &change.organization_id, account.id).await?;
    if known.is_some() || !find_organization(change.tx, &change.organization_id).await?.settings.github_signup {
        return Ok(known);
    }
    // Having someone's name gives nothing of theirs, but names are unique.
    let is_taken = was_name_used(change.tx, &change.organization_id, &account.login).await?;
    let name = if is_taken { format!("{}-{}", account.login, account.id) } else { account.login.clone() };
    let fields = UserFields {
        name: Some(name),
        role: Some(Role::None),
        github: Some(Some(account.clone())),
        ..UserFields::default()
    };
    create_user(change, fields).await.map(Some)
}

impl Administration {
    pub async fn finish_github_sign_in(&self, code: &str, state: &str, nonce: &str) -> Result<SignedIn> {
        let VerifiedAccount { account, organization, next, link_to } =
            self.forges.github.verify_sign_in(code, state, nonce).await?;
        let no_account = || {
            Error::forbidden(format!(
                "the GitHub account {} (id {}) has no user here; ask an admin to link it",
                account.login, account.id
            ))
        };
        let mut tx = self.store.begin().await?;
        let organization_id = organization_named(&mut tx, &organization).await?.ok_or_else(no_account)?;
        let mut change =
            Change::begin(&mut tx, organization_id, Actor::system(Source::Ui), self.store.clock.now()).await?;
        let session = match &link_to {
            Some(user_id) => link(&mut change, user_id, account.clone()).await.map(|()| None)?,
            None => {
                let user = find_or_sign_up(&mut change, &account).await?.ok_or_else(no_account)?;
                // They must not keep their access and their teams once the identity provider has taken those away.
                if user.uses_oidc_of(&find_organization(change.tx, &change.organization_id).await?) {
                    return Err(Error::forbidden("your user is linked to single sign-on; sign in with that"));
                }
                save_account(change.tx, &change.organization_id, &account).await?;
                change.actor = signing_in(&user);
                Some(start_session(&mut change, &user, CredentialKind::Github, None).await?)
            }
        };
        tx.commit().await?;
        Ok(SignedIn { session, next })
    }
}
