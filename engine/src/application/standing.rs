//! Whether an application gets a token now, and whether one that it got still holds.

use std::collections::BTreeMap;

use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use super::{Application, ApplicationId, Policy, Scope, Stop};
use crate::id::OrganizationId;
use crate::secret::Keyring;
use crate::store::{Connection, Row};
use crate::{Error, Result, Time};

#[derive(Debug, Clone)]
pub(crate) struct Standing {
    application: Application,
    token_epoch: u32,
    stopped_by: Option<Stop>,
    sealed_secret: Vec<u8>,
}

/// What an application's token was issued with. Stored with its result, as JSON.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Issue {
    pub(crate) application_id: ApplicationId,
    pub(crate) epoch: u32,
    pub(crate) scope: Scope,
}

pub(crate) fn secret_owner(id: ApplicationId) -> String {
    format!("application {id}")
}

impl Standing {
    fn from_row(row: &Row) -> Result<Self> {
        Ok(Self {
            application: Application::from_row(row)?,
            token_epoch: row.get("token_epoch")?,
            stopped_by: row.optional("tokens_stopped_by")?,
            sealed_secret: row.get("sealed_secret")?,
        })
    }

    pub(crate) async fn load_all(
        connection: &mut Connection,
        organization_id: &OrganizationId,
    ) -> Result<BTreeMap<ApplicationId, Self>> {
        let query = sql!("SELECT * FROM applications WHERE organization_id = ?", organization_id);
        let standings = connection.list(query, Self::from_row).await?;
        let mut applications: Vec<_> = standings.iter().map(|standing| standing.application.clone()).collect();
        if !applications.is_empty() {
            super::add_roles(connection, organization_id, &mut applications).await?;
        }
        let with_roles = standings.into_iter().zip(applications);
        Ok(with_roles.map(|(standing, application)| (application.id, Self { application, ..standing })).collect())
    }

    /// Enough to check a token, which carries its own scope. The token names the application, so
    /// there is no organization to look in yet.
    pub(crate) async fn load_for_token(connection: &mut Connection, id: ApplicationId) -> Result<Option<Self>> {
        connection
            .optional(sql!("SELECT * FROM applications WHERE id = ?", id))
            .await?
            .as_ref()
            .map(Self::from_row)
            .transpose()
    }

    pub(crate) fn secret(&self, keys: &Keyring) -> Result<SecretString> {
        let secret = keys.open_secret(&secret_owner(self.application.id), &self.sealed_secret);
        secret.map_err(|_| Error::conflict("the application's secret cannot be decrypted; rotate it"))
    }

    /// A new token's terms, or why there is none.
    pub(crate) fn issue(&self, now: Time) -> Result<Issue, String> {
        let Application { id, name, scope, .. } = &self.application;
        let issue = Issue { application_id: *id, epoch: self.token_epoch, scope: scope.clone() };
        self.honours(&issue, now)?;
        match scope.allows(Policy::CALL_BACK) {
            true => Ok(issue),
            false => Err(format!(
                "The roles of the application `{name}` do not let it call back: it needs {}",
                Policy::CALL_BACK
            )),
        }
    }

    pub(crate) fn honours(&self, issue: &Issue, now: Time) -> Result<(), String> {
        let Application { name, is_active, expires_at, .. } = &self.application;
        match (expires_at.filter(|at| *at <= now), self.stopped_by.filter(|_| issue.epoch != self.token_epoch)) {
            (_, Some(Stop::Rotation)) => {
                Err(format!("The secret of the application `{name}` was rotated, which stopped its token"))
            }
            (_, Some(Stop::Deactivation)) => {
                Err(format!("The application `{name}` was deactivated, which stopped its token"))
            }
            _ if !is_active => Err(format!("The application `{name}` is inactive")),
            (Some(at), _) => Err(format!("The application `{name}` expired at {at}")),
            (None, None) => Ok(()),
        }
    }
}
