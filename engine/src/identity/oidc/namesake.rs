//! Whether an account that is new here may belong to someone who has a user already, or had one.
//!
//! With two users, someone could approve their own change or count twice. It is a guess, so it only ever refuses.

use runtask_machine::Result;
use runtask_wire::{Oidc, User, UserKind};

use super::callback::Profile;
use crate::identity::change::Change;
use crate::identity::user::select_users;
use crate::store::FromRow;

pub(super) struct Known {
    pub(super) user: User,
    /// Through this issuer and this client.
    is_linked: bool,
}

/// Deleted ones too.
pub(super) async fn all_users(change: &mut Change<'_>, oidc: &Oidc) -> Result<Vec<Known>> {
    let users = change.tx.list(select_users(&change.organization_id), |row| {
        let (user, client_id) = (User::from_row(row)?, row.optional::<String>("oidc_client_id")?);
        let is_linked = user.oidc_issuer.as_ref() == Some(&oidc.issuer) && client_id.as_ref() == Some(&oidc.client_id);
        Ok(Known { user, is_linked })
    });
    users.await
}

impl Known {
    pub(super) fn may_be(&self, Profile { username, email, .. }: &Profile) -> bool {
        let user = &self.user;
        if self.is_linked {
            // The provider says that this is someone else. But it may have made a new account for the same person.
            let its: Vec<_> = user.email.iter().chain([&user.name]).map(|label| label.to_lowercase()).collect();
            return username.iter().chain(email).any(|own| its.contains(&own.to_lowercase()));
        }
        let stem = |label: &String| label.split('@').next().unwrap_or_default().to_lowercase();
        let its = [Some(&user.name), user.email.as_ref(), user.github.as_ref().map(|account| &account.login)];
        let its: Vec<_> = its.into_iter().flatten().map(stem).collect();
        user.kind == UserKind::Person && username.iter().chain(email).any(|own| its.contains(&stem(own)))
    }
}

/// What the person is told.
pub(super) fn second_user(subject: &str) -> String {
    format!(
        "another user has your name or e-mail address, or had it, and a person must not have two. Ask an admin to link \
         your user to your subject, `{subject}`. If you can still sign in to that other user, you can link it yourself \
         under My settings"
    )
}
