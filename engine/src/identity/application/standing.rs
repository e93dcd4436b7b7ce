//! Loads what decides whether an application gets a token, and the secret that signs it.

use std::collections::BTreeMap;

use runtask_machine::id::OrganizationId;
use runtask_machine::{ApplicationId, Error, Result, Standing};
use runtask_wire::Application;
use secrecy::SecretString;

use crate::identity::Identity;
use crate::store::{Connection, FromRow, Row};

fn standing(application: Application, row: &Row) -> Result<Standing> {
    let Application { id, name, is_active, expires_at, scope, .. } = application;
    let (token_epoch, stopped_by) = (row.get("token_epoch")?, row.optional("tokens_stopped_by")?);
    Ok(Standing { id, name, is_active, expires_at, scope, token_epoch, stopped_by })
}

pub(crate) async fn load_standings(
    connection: &mut Connection,
    organization_id: &OrganizationId,
) -> Result<BTreeMap<ApplicationId, Standing>> {
    let rows = connection.all(sql!("SELECT * FROM applications WHERE organization_id = ?", organization_id)).await?;
    let mut applications = rows.iter().map(Application::from_row).collect::<Result<Vec<_>>>()?;
    if !applications.is_empty() {
        super::add_roles(connection, organization_id, &mut applications).await?;
    }
    applications
        .into_iter()
        .zip(&rows)
        .map(|(application, row)| Ok((application.id, standing(application, row)?)))
        .collect()
}

impl Identity {
    /// Enough to check a token, which carries its own scope. The token names the application, so
    /// there is no organization to look in yet.
    pub(crate) async fn signing_application(&self, id: ApplicationId) -> Result<Option<(Standing, SecretString)>> {
        let query = sql!("SELECT * FROM applications WHERE id = ?", id);
        let Some(row) = self.store.read().optional(query).await? else { return Ok(None) };
        let secret = self.store.keys.open_secret(&super::secret_owner(id), &row.get::<Vec<u8>>("sealed_secret")?);
        let secret = secret.map_err(|_| Error::conflict("the application's secret cannot be decrypted; rotate it"))?;
        Ok(Some((standing(Application::from_row(&row)?, &row)?, secret)))
    }
}
