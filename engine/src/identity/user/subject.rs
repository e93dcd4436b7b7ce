//! The link between a user and their account at the identity provider. An account is an issuer and a subject.

use runtask_machine::id::OrganizationId;
use runtask_machine::{Error, Result};
use runtask_wire::{Oidc, User, UserKind};

use super::{CredentialKind, close_other_ways_in, select_users};
use crate::field;
use crate::identity::change::Change;
use crate::identity::organization::find_organization;
use crate::store::{Connection, FromRow};

/// OpenID Connect's own limit.
const MAX_SUBJECT: usize = 255;

pub(crate) fn check_subject(name: &str, subject: &str) -> Result<()> {
    field::filled(name, subject, MAX_SUBJECT)?;
    match subject.contains(char::is_control) {
        true => Err(Error::invalid(format!("{name} must not hold a control character"))),
        false => Ok(()),
    }
}

/// The user that an account is linked to, and whether they have been deleted.
pub(crate) async fn holder_of_subject(
    connection: &mut Connection,
    organization_id: &OrganizationId,
    oidc: &Oidc,
    subject: &str,
) -> Result<Option<(User, bool)>> {
    let query = select_users(organization_id).and(sql!("oidc_issuer = ? AND oidc_subject = ?", oidc.issuer, subject));
    let Some(row) = connection.optional(query).await? else { return Ok(None) };
    Ok(Some((User::from_row(&row)?, row.optional::<i64>("deleted_at")?.is_some())))
}

/// `given` is as [`UserFields`](super::UserFields) has it.
pub(super) async fn with_subject(change: &mut Change<'_>, user: User, given: Option<Option<String>>) -> Result<User> {
    let Some(given) = given else { return Ok(user) };
    let Some(subject) = given.filter(|subject| !subject.is_empty()) else {
        return Ok(User { oidc_issuer: None, oidc_subject: None, ..user });
    };
    check_subject("oidc_subject", &subject)?;
    if user.kind == UserKind::Service {
        return Err(Error::invalid("oidc_subject is for a person; a service user does not sign in"));
    }
    let oidc = find_organization(change.tx, &change.organization_id).await?.oidc;
    let oidc = oidc.ok_or_else(|| Error::invalid("oidc_subject needs single sign-on, which is not set up"))?;
    match holder_of_subject(change.tx, &change.organization_id, &oidc, &subject).await? {
        Some((other, false)) if other.id != user.id => {
            Err(Error::conflict(format!("oidc_subject: that account is linked to the user `{}`", other.name)))
        }
        _ => Ok(User { oidc_issuer: Some(oidc.issuer), oidc_subject: Some(subject), ..user }),
    }
}

/// Stores a link that has changed.
pub(super) async fn write(change: &mut Change<'_>, user: &User) -> Result<()> {
    let oidc = find_organization(change.tx, &change.organization_id).await?.oidc;
    let client_id = oidc.filter(|_| user.oidc_subject.is_some()).map(|oidc| oidc.client_id);
    let take_from_deleted = sql!(
        "UPDATE users SET oidc_issuer = NULL, oidc_subject = NULL, oidc_client_id = NULL
         WHERE organization_id = ? AND oidc_issuer = ? AND oidc_subject = ? AND deleted_at IS NOT NULL",
        change.organization_id,
        user.oidc_issuer,
        user.oidc_subject,
    );
    change.tx.execute(take_from_deleted).await?;
    let link = sql!(
        "UPDATE users SET oidc_issuer = ?, oidc_subject = ?, oidc_client_id = ?, oidc_linked_by = ? WHERE id = ?",
        user.oidc_issuer,
        user.oidc_subject,
        client_id,
        change.actor.user_id,
        user.id,
    );
    change.tx.execute(link).await?;
    // Whoever signed in with the old account is not this user any more.
    change
        .tx
        .execute(sql!("DELETE FROM credentials WHERE user_id = ? AND kind = ?", user.id, CredentialKind::Oidc))
        .await?;
    if user.oidc_subject.is_some() { close_other_ways_in(change, user).await } else { Ok(()) }
}
