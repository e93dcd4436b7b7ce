//! Bounds the ways in that a person has beside single sign-on. With those they could stay in, and in their teams,
//! whatever the provider has come to say.

use std::time::Duration;

use runtask_machine::id::{OrganizationId, UserId};
use runtask_machine::{Actor, Result, Source, Time};
use serde_json::json;

use super::{CredentialKind, User, UserKind, is_session};
use crate::identity::Identity;
use crate::identity::change::Change;
use crate::identity::organization::find_organization;
use crate::store::{Connection, Sql};

/// Of a linked person's token. It outlasts their account at the provider.
pub const OIDC_TOKEN_DAYS: u64 = 30;
pub(super) const TOKEN_LIFETIME: Duration = Duration::from_secs(OIDC_TOKEN_DAYS * 24 * 3600);
/// Short, since the provider is asked about a person and their groups only when they sign in.
pub(super) const SESSION_LIFETIME: Duration = Duration::from_secs(12 * 3600);

pub(super) async fn is_linked(connection: &mut Connection, organization: &OrganizationId, user: &User) -> Result<bool> {
    Ok(user.kind == UserKind::Person
        && user.oidc_issuer.is_some()
        && user.uses_oidc_of(&find_organization(connection, organization).await?))
}

/// Removes a linked user's password, their sign-in link and their other kinds of session, and shortens their tokens.
pub(crate) async fn close_other_ways_in(change: &mut Change<'_>, user: &User) -> Result<()> {
    let others = sql!("DELETE FROM credentials WHERE user_id = ? AND kind <> ?", user.id, CredentialKind::Oidc);
    change.tx.execute(others.and(is_session())).await?;
    change.tx.execute(sql!("DELETE FROM sign_in_links WHERE user_id = ?", user.id)).await?;
    let remove = "UPDATE users SET password_hash = NULL, password_issued_by = NULL
                  WHERE id = ? AND password_hash IS NOT NULL RETURNING id";
    if change.tx.optional(sql!(remove, user.id)).await?.is_some() {
        let details = json!({ "name": user.name, "reason": "they use single sign-on" });
        change.audit(change.entry("user", "password_delete", &user.id).details(details)).await?;
    }
    shorten_credentials(change, Some(&user.id)).await
}

/// The tokens and sessions of linked people that would last too long. The operator's tokens are left out: they are the
/// way in that needs no provider.
fn select_lasting(organization: &OrganizationId, issuer: &str, now: Time) -> Sql {
    sql!(
        "SELECT credentials.id, credentials.kind, credentials.name, expires_at, user_id, users.name AS user_name
         FROM credentials JOIN users ON users.id = user_id
         WHERE users.organization_id = ? AND oidc_issuer = ? AND users.kind = ? AND credentials.kind <> ?
             AND (credentials.kind <> ? OR issued_by IS NOT NULL)
             AND (expires_at IS NULL OR expires_at > ? OR (credentials.kind <> ? AND expires_at > ?))",
        organization,
        issuer,
        UserKind::Person,
        CredentialKind::Oidc,
        CredentialKind::ApiToken,
        (now + TOKEN_LIFETIME),
        CredentialKind::ApiToken,
        (now + SESSION_LIFETIME),
    )
}

/// Those of one linked person, or of all, then last no longer than new ones would.
pub(crate) async fn shorten_credentials(change: &mut Change<'_>, user: Option<&UserId>) -> Result<()> {
    let Some(oidc) = find_organization(change.tx, &change.organization_id).await?.oidc else { return Ok(()) };
    let lasting = select_lasting(&change.organization_id, &oidc.issuer, change.now);
    for row in change.tx.all(lasting.and(user.map(|id| sql!("user_id = ?", id)))).await? {
        let (id, kind): (String, CredentialKind) = (row.get("id")?, row.get("kind")?);
        let is_token = kind == CredentialKind::ApiToken;
        let expires_at = change.now + if is_token { TOKEN_LIFETIME } else { SESSION_LIFETIME };
        change.tx.execute(sql!("UPDATE credentials SET expires_at = ? WHERE id = ?", expires_at, id)).await?;
        if is_token {
            let before = json!({ "expires_at": row.optional::<Time>("expires_at")? });
            let details = json!({
                "name": row.get::<String>("name")?,
                "user_id": row.get::<UserId>("user_id")?,
                "user_name": row.get::<String>("user_name")?,
                "reason": "they use single sign-on",
            });
            let entry = change.saved("api_token", &id, &before, &json!({ "expires_at": expires_at }));
            change.audit(entry.details(details)).await?;
        }
    }
    Ok(())
}

impl Identity {
    /// For a database of 0.2.0, where a linked person's token could last for ever. It writes only if it finds one.
    pub(crate) async fn shorten_stored_credentials(&self) -> Result<()> {
        let with_oidc = sql!("SELECT id FROM organizations WHERE oidc IS NOT NULL");
        for id in self.store.read().list(with_oidc, |row| row.get::<OrganizationId>("id")).await? {
            let Some(oidc) = find_organization(&mut self.store.read(), &id).await?.oidc else { continue };
            let now = self.store.clock.now();
            if self.store.read().exists(select_lasting(&id, &oidc.issuer, now)).await? {
                let mut tx = self.store.begin().await?;
                let mut change = Change::begin(&mut tx, id, Actor::system(Source::System), now).await?;
                shorten_credentials(&mut change, None).await?;
                tx.commit().await?;
            }
        }
        Ok(())
    }
}
