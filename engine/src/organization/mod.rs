//! Organizations, the tenants. Every user, token and record belongs to exactly one.

mod change;
mod operator;

use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

pub(crate) use change::Change;
pub use operator::Operator;

use crate::audit::{self, Actor, Source};
use crate::id::OrganizationId;
use crate::store::{Connection, Json};
use crate::user::{self, Admin, Caller, NewToken, Role, SignInLink, User, UserFields};
use crate::{Engine, Error, Result, Time, field};

words! {
    /// Which runs a user sees.
    #[derive(Default)]
    #[schema(as = RunVisibility)]
    pub enum Visibility {
        /// Those that they started, and those on repositories that they own.
        #[default]
        InitiatorOrOwner = "initiator_or_owner",
        Initiator = "initiator",
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Organization {
    pub id: OrganizationId,
    pub name: String,
    #[serde(flatten)]
    pub settings: OrganizationSettings,
}

/// Stored as JSON.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct OrganizationSettings {
    pub run_visibility: Visibility,
    /// Anyone who signs in with GitHub gets an account with the role `none`.
    pub github_signup: bool,
    /// Where a comment's author is not reported as owner, member or collaborator, ask GitHub whether they may write.
    pub github_check_permission: bool,
}

/// Changes the fields given.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OrganizationFields {
    pub run_visibility: Option<Visibility>,
    pub github_signup: Option<bool>,
    pub github_check_permission: Option<bool>,
}

impl Engine {
    pub fn organization(&self, caller: &Caller) -> Organization {
        caller.organization.clone()
    }

    pub async fn update_organization(&self, admin: &Admin, fields: OrganizationFields) -> Result<Organization> {
        self.change(admin, async |change| {
            let mut organization = find(change.tx, &change.organization_id).await?;
            let (before, settings) = (audit::fields(&organization.settings), &mut organization.settings);
            field::set(&mut settings.run_visibility, fields.run_visibility);
            field::set(&mut settings.github_signup, fields.github_signup);
            field::set(&mut settings.github_check_permission, fields.github_check_permission);
            change
                .tx
                .execute(sql!("UPDATE organizations SET settings = ? WHERE id = ?", Json(*settings), organization.id))
                .await?;
            change.audit(change.saved("organization", &organization.id, &before, &audit::fields(settings))).await?;
            Ok(organization)
        })
        .await
    }
}

pub(crate) async fn find(connection: &mut Connection, id: &OrganizationId) -> Result<Organization> {
    let row = connection.one(sql!("SELECT name, settings FROM organizations WHERE id = ?", id)).await?;
    Ok(Organization { id: id.clone(), name: row.get("name")?, settings: row.json("settings")? })
}

pub(crate) async fn named_or_oldest_admin(change: &mut Change<'_>, name: Option<&str>) -> Result<User> {
    let who = name.map_or_else(|| sql!("role = ?", Role::Admin), |name| sql!("name = ?", name));
    let users = user::select(&change.organization_id)
        .and(sql!("deleted_at IS NULL"))
        .and(who)
        .then(sql!("ORDER BY created_at, id LIMIT 1"));
    let absent = || Error::not_found(format!("the organization has no user named `{}`", name.unwrap_or_default()));
    User::from_row(&change.tx.optional(users).await?.ok_or_else(absent)?)
}

/// Creates an organization and its user `admin`, and answers with that user's token and sign-in link.
pub(crate) async fn found(
    tx: &mut Connection,
    name: &str,
    token: Option<SecretString>,
    source: Source,
    public_url: &str,
    now: Time,
) -> Result<(SecretString, SignInLink)> {
    field::slug("the organization's name", name, "org-")?;
    if tx.exists(sql!("SELECT id FROM organizations WHERE name = ?", name)).await? {
        return Err(Error::conflict(format!("an organization named `{name}` exists already")));
    }
    let id = OrganizationId::generate();
    tx.execute(sql!("INSERT INTO organizations (id, name, created_at) VALUES (?, ?, ?)", id, name, now)).await?;
    let mut change = Change::begin(tx, id.clone(), Actor::system(source), now).await?;
    change.audit(change.entry("organization", "create", &id).changed(json!({ "name": name }))).await?;
    crate::application::role::add_built_in_roles(&mut change).await?;
    let fields = UserFields { name: Some("admin".to_owned()), role: Some(Role::Admin), ..UserFields::default() };
    let admin = user::create(&mut change, fields).await?;
    let issued =
        user::issue_token(&mut change, &admin, NewToken { name: "first token".to_owned() }, token, None).await?;
    Ok((issued.token.into(), user::session::issue_link(&mut change, &admin, public_url, true, None).await?))
}
