//! Bounds the ways in that a person has beside single sign-on. With those they could stay in, and in their teams,
//! whatever the provider has come to say.

use std::time::Duration;

use runtask_machine::id::OrganizationId;
use runtask_machine::{AuditOperation, Result};
use runtask_wire::{User, UserKind};
use serde_json::json;

use super::{CredentialKind, is_session};
use crate::identity::change::Change;
use crate::identity::organization::find_organization;
use crate::store::Connection;

/// Of a token that a linked person makes for themselves in the console. It outlasts their account at the provider.
pub const OIDC_TOKEN_DAYS: u64 = 30;
pub(super) const TOKEN_LIFETIME: Duration = Duration::from_secs(OIDC_TOKEN_DAYS * 24 * 3600);
/// Short, since the provider is asked about a person and their groups only when they sign in.
pub(super) const SESSION_LIFETIME: Duration = Duration::from_secs(12 * 3600);

pub(super) async fn is_linked(connection: &mut Connection, organization: &OrganizationId, user: &User) -> Result<bool> {
    Ok(user.kind == UserKind::Person
        && user.oidc_issuer.is_some()
        && user.uses_oidc_of(&find_organization(connection, organization).await?))
}

/// Removes a linked user's password, their sign-in link and their other kinds of session.
pub(crate) async fn close_other_ways_in(change: &mut Change<'_>, user: &User) -> Result<()> {
    let others = sql!("DELETE FROM credentials WHERE user_id = ? AND kind <> ?", user.id, CredentialKind::Oidc);
    change.tx.execute(others.and(is_session())).await?;
    change.tx.execute(sql!("DELETE FROM sign_in_links WHERE user_id = ?", user.id)).await?;
    let remove = "UPDATE users SET password_hash = NULL, password_issued_by = NULL
                  WHERE id = ? AND password_hash IS NOT NULL RETURNING id";
    if change.tx.optional(sql!(remove, user.id)).await?.is_some() {
        let details = json!({ "name": user.name, "reason": "they use single sign-on" });
        change.audit(change.entry(AuditOperation::UserPasswordDelete, &user.id).details(details)).await?;
    }
    Ok(())
}

/// The sessions of those who are linked to the organization's provider then last no longer than new ones would.
pub(crate) async fn shorten_sessions(change: &mut Change<'_>) -> Result<()> {
    let Some(oidc) = find_organization(change.tx, &change.organization_id).await?.oidc else { return Ok(()) };
    let latest = change.now + SESSION_LIFETIME;
    let shorten = sql!(
        "UPDATE credentials SET expires_at = ? WHERE expires_at > ?
             AND user_id IN (SELECT id FROM users WHERE organization_id = ? AND oidc_issuer = ?)",
        latest,
        latest,
        change.organization_id,
        oidc.issuer,
    );
    change.tx.execute(shorten.and(is_session())).await
}
