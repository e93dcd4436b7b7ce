//! Organizations, the tenants. Every user, token and record belongs to exactly one.

mod change;
mod operator;

use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;

pub(crate) use change::Change;
pub use operator::Operator;

use crate::audit::{Actor, Source};
use crate::id::OrganizationId;
use crate::store::Connection;
use crate::user::{self, Caller, NewToken, Role, UserFields};
use crate::{Engine, Error, Result, Time, field};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Organization {
    pub id: OrganizationId,
    pub name: String,
}

impl Engine {
    pub fn organization(&self, caller: &Caller) -> Organization {
        caller.organization.clone()
    }
}

/// Creates an organization and its user `admin`, and answers with that user's token.
pub(crate) async fn found(
    tx: &mut Connection,
    name: &str,
    token: Option<SecretString>,
    source: Source,
    now: Time,
) -> Result<SecretString> {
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
    let issued = user::issue_token(&mut change, &admin, NewToken { name: "first token".to_owned() }, token).await?;
    Ok(issued.token.into())
}
