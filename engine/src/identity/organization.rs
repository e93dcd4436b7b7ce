//! Organizations, the tenants. Every user, token and record belongs to exactly one.

use std::collections::{BTreeSet, HashMap};

use runtask_machine::Result;
use runtask_machine::id::OrganizationId;
use runtask_wire::Organization;

use crate::store::{Connection, Param};

pub(crate) async fn find_organization(connection: &mut Connection, id: &OrganizationId) -> Result<Organization> {
    let row = connection.one(sql!("SELECT name, settings, oidc FROM organizations WHERE id = ?", id)).await?;
    let (settings, oidc) = (row.json("settings")?, row.optional_json("oidc")?);
    Ok(Organization { id: id.clone(), name: row.get("name")?, settings, oidc })
}

pub(crate) async fn organization_named(connection: &mut Connection, name: &str) -> Result<Option<OrganizationId>> {
    Ok(connection.list(sql!("SELECT id FROM organizations WHERE name = ?", name), |row| row.get("id")).await?.pop())
}

pub(crate) async fn all_organizations(connection: &mut Connection) -> Result<Vec<OrganizationId>> {
    connection.list(sql!("SELECT id FROM organizations"), |row| row.get("id")).await
}

/// Every change to an organization's configuration gives it a new one.
pub(crate) async fn config_version(connection: &mut Connection, id: &OrganizationId) -> Result<i64> {
    connection.one(sql!("SELECT config_version FROM organizations WHERE id = ?", id)).await?.get("config_version")
}

pub(crate) async fn config_versions(
    connection: &mut Connection,
    ids: BTreeSet<&OrganizationId>,
) -> Result<HashMap<OrganizationId, i64>> {
    let query = sql!("SELECT id, config_version FROM organizations WHERE id IN ?", Param::list(ids));
    Ok(connection.list(query, |row| Ok((row.get("id")?, row.get("config_version")?))).await?.into_iter().collect())
}
