//! Creating an organization, and finding its admin for an operator.

use runtask_machine::id::OrganizationId;
use runtask_machine::{Actor, AuditOperation, Error, Result, Source, Time};
use runtask_wire::{NewToken, Role, SignInLink, User, UserFields};
use secrecy::SecretString;
use serde_json::json;

use super::application::add_built_in_roles;
use super::change::Change;
use super::organization::organization_named;
use super::user::{create_user, issue_link, issue_token, select_users};
use crate::field;
use crate::id::new_id;
use crate::store::{FromRow, Transaction};

/// Creates an organization and its user `admin`, and answers with that user's token and sign-in link.
pub(crate) async fn create_organization(
    tx: &mut Transaction,
    name: &str,
    token: Option<SecretString>,
    source: Source,
    public_url: &str,
    now: Time,
) -> Result<(SecretString, SignInLink)> {
    field::slug("the organization's name", name, "org-")?;
    if organization_named(tx, name).await?.is_some() {
        return Err(Error::conflict(format!("an organization named `{name}` exists already")));
    }
    let id: OrganizationId = new_id();
    tx.execute(sql!("INSERT INTO organizations (id, name, created_at) VALUES (?, ?, ?)", id, name, now)).await?;
    let mut change = Change::begin(tx, id.clone(), Actor::system(source), now).await?;
    change.audit(change.entry(AuditOperation::OrganizationCreate, &id).changed(json!({ "name": name }))).await?;
    add_built_in_roles(&mut change).await?;
    let fields = UserFields { name: Some("admin".to_owned()), role: Some(Role::Admin), ..UserFields::default() };
    let admin = create_user(&mut change, fields).await?;
    let issued = issue_token(&mut change, &admin, NewToken::lasting("first token"), token, None).await?;
    Ok((issued.token.into(), issue_link(&mut change, &admin, public_url, true, None).await?))
}

pub(crate) async fn named_or_oldest_admin(change: &mut Change<'_>, name: Option<&str>) -> Result<User> {
    let who = name.map_or_else(|| sql!("role = ?", Role::Admin), |name| sql!("name = ?", name));
    let users = select_users(&change.organization_id)
        .and(sql!("deleted_at IS NULL"))
        .and(who)
        .then(sql!("ORDER BY created_at, id LIMIT 1"));
    let absent = || Error::not_found(format!("the organization has no user named `{}`", name.unwrap_or_default()));
    User::from_row(&change.tx.optional(users).await?.ok_or_else(absent)?)
}
