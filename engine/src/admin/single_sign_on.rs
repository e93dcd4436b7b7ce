//! The end of a single sign-on. It sets the person's teams, which open approvals go by.

use std::collections::BTreeSet;

use runtask_machine::{Actor, Result, Source};
use secrecy::SecretString;

use super::Administration;
use crate::catalog::follow_groups;
use crate::identity::{Admission, Caller, Change, Groups, ProviderCallback, admit, start_oidc_session};
use crate::review::Recount;

impl Administration {
    /// Answers with a session's cookie, and the page that the person was on their way to. `organization` is the name in
    /// the callback's path, `cookie` that of the redirect, and `signed_in` the browser's session if it has one.
    pub async fn finish_single_sign_on(
        &self,
        organization: &str,
        callback: &ProviderCallback,
        cookie: &str,
        signed_in: Option<Caller>,
    ) -> Result<(SecretString, String)> {
        let person = self.single_sign_on.verify_callback(organization, callback, cookie, signed_in).await?;
        let (mut tx, system) = (self.store.begin().await?, Actor::system(Source::Ui));
        let mut change =
            Change::begin(&mut tx, person.organization_id.clone(), system.clone(), self.store.clock.now()).await?;
        let user = match admit(&mut change, &person).await? {
            Admission::As(user) => user,
            Admission::Refused(why) => {
                drop(tx);
                return Err(self.single_sign_on.refuse(&person, why).await);
            }
        };
        // The trail must not read as if they had put themselves into a team.
        change.actor = system;
        let have_teams_changed = match &person.groups {
            Groups::NotAsked => false,
            Groups::Listed(groups) => follow_groups(&mut change, &user.id, groups).await?,
            Groups::Unknown(_) => follow_groups(&mut change, &user.id, &BTreeSet::new()).await?,
        };
        let session = match &person.groups {
            Groups::Unknown(why) => Err(format!("{why}. Until then you are in no team that goes by groups")),
            _ => Ok(start_oidc_session(&mut change, &user, &person).await?),
        };
        let recount = match have_teams_changed {
            true => Some(Recount::write(&mut change, &self.store.keys, None).await?),
            false => None,
        };
        tx.commit().await?;
        if let Some(recount) = recount {
            self.recount_now(&recount).await;
        }
        match session {
            Ok(session) => Ok((session, person.next)),
            Err(why) => Err(self.single_sign_on.refuse(&person, why).await),
        }
    }
}
