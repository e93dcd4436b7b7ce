//! GitHub accounts, as one organization knows them. The id is the identity; the login is a label.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::id::OrganizationId;
use crate::store::Connection;
use crate::{Engine, Result, field};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct GithubIdentity {
    pub id: i64,
    pub login: String,
}

impl GithubIdentity {
    pub(crate) fn check(&self, name: &str) -> Result<()> {
        field::external_id(&format!("{name}.id"), Some(self.id))?;
        field::name(&format!("{name}.login"), &self.login)
    }

    /// GitHub gives every App's account this ending, and lets no person have brackets in a login.
    pub(crate) fn is_app(&self) -> bool {
        self.login.ends_with("[bot]")
    }
}

pub(crate) async fn save(
    tx: &mut Connection,
    organization_id: &OrganizationId,
    identity: &GithubIdentity,
) -> Result<()> {
    let upsert = "INSERT INTO github_identities (organization_id, github_id, login) VALUES (?, ?, ?)
                  ON CONFLICT (organization_id, github_id) DO UPDATE SET login = excluded.login";
    tx.execute(sql!(upsert, organization_id, identity.id, identity.login)).await
}

pub(crate) async fn login_of(
    connection: &mut Connection,
    organization_id: &OrganizationId,
    id: i64,
) -> Result<Option<String>> {
    let query =
        sql!("SELECT login FROM github_identities WHERE organization_id = ? AND github_id = ?", organization_id, id);
    connection.optional(query).await?.map(|row| row.get("login")).transpose()
}

impl Engine {
    /// Writes only if it is new or has been renamed.
    pub(crate) async fn remember_identity(
        &self,
        organization_id: &OrganizationId,
        identity: &GithubIdentity,
    ) -> Result<()> {
        if login_of(&mut self.store.read(), organization_id, identity.id).await?.as_ref() == Some(&identity.login) {
            return Ok(());
        }
        let mut tx = self.store.begin().await?;
        save(&mut tx, organization_id, identity).await?;
        tx.commit().await
    }
}
