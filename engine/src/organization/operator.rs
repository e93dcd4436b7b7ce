//! What an operator does at the database, where no API token is needed or left.

use secrecy::SecretString;

use super::Change;
use crate::audit::{Actor, Source};
use crate::id::OrganizationId;
use crate::secret::Keyring;
use crate::store::{Connection, DataDir, Store};
use crate::user::{self, NewToken, Role};
use crate::{Database, Error, Result, Settings};

/// A connection to an existing installation. Its server may be running.
pub struct Operator {
    pub(crate) store: Store,
    pub(crate) settings: Settings,
}

impl Operator {
    pub async fn connect(settings: Settings) -> Result<Self> {
        if let Database::Sqlite(directory) = &settings.database {
            DataDir::existing_database(directory)?;
        }
        let store = Store::open(&settings.database).await?;
        if !Keyring::is_set_up(&mut store.read()).await? {
            return Err(Error::not_found("there is no installation in this database; `runtask serve` creates one"));
        }
        Ok(Self { store, settings })
    }

    /// Answers with the token of its first user, `admin`.
    pub async fn create_organization(&self, name: &str) -> Result<SecretString> {
        let mut tx = self.store.begin().await?;
        let (token, _) =
            super::found(&mut tx, name, None, Source::Cli, &self.settings.public_url, self.settings.clock.now())
                .await?;
        tx.commit().await?;
        Ok(token)
    }

    /// A new token for the admin named `user`, or for the organization's oldest. Answers with that user's name too.
    pub async fn issue_admin_token(&self, organization: &str, user: Option<&str>) -> Result<(String, SecretString)> {
        let mut tx = self.store.begin().await?;
        let mut change = self.change(&mut tx, organization).await?;
        let admin = super::named_or_oldest_admin(&mut change, user).await?;
        if admin.role != Role::Admin {
            return Err(Error::conflict(format!("`{}` is not an admin", admin.name)));
        }
        let issued =
            user::issue_token(&mut change, &admin, NewToken { name: "issued by an operator".to_owned() }, None, None)
                .await?;
        tx.commit().await?;
        Ok((admin.name, issued.token.into()))
    }

    pub(crate) async fn change<'a>(&self, tx: &'a mut Connection, organization: &str) -> Result<Change<'a>> {
        let row = tx.optional(sql!("SELECT id FROM organizations WHERE name = ?", organization)).await?;
        let id: OrganizationId =
            row.ok_or_else(|| Error::not_found(format!("there is no organization `{organization}`")))?.get("id")?;
        Change::begin(tx, id, Actor::system(Source::Cli), self.settings.clock.now()).await
    }

    pub async fn close(self) {
        self.store.close().await;
    }
}
