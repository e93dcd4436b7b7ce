//! The key that a user stores for run tasks to work on their behalf with.

use runtask_machine::id::UserId;
use runtask_machine::{AuditOperation, Result};
use runtask_wire::{ApiKey, NewApiKey, User};
use secrecy::ExposeSecret;
use serde_json::json;

use super::caller::Caller;
use super::find_user;
use crate::field;
use crate::identity::Identity;

impl Identity {
    pub async fn store_api_key(&self, caller: &Caller, NewApiKey { provider, key }: NewApiKey) -> Result<User> {
        field::name("provider", &provider)?;
        field::filled("key", key.expose_secret(), field::MAX_MESSAGE)?;
        let sealed = self.store.keys.seal(caller.user.id.as_str(), key.expose_secret().trim().as_bytes())?;
        self.set_api_key(caller, AuditOperation::UserApiKeyUpdate, Some(provider), Some(sealed)).await
    }

    pub async fn delete_api_key(&self, caller: &Caller) -> Result<()> {
        self.set_api_key(caller, AuditOperation::UserApiKeyDelete, None, None).await.map(drop)
    }

    async fn set_api_key(
        &self,
        caller: &Caller,
        operation: AuditOperation,
        provider: Option<String>,
        sealed: Option<Vec<u8>>,
    ) -> Result<User> {
        self.change(caller, async |change| {
            let id = &caller.user.id;
            change
                .tx
                .execute(sql!(
                    "UPDATE users SET api_key_provider = ?, sealed_api_key = ? WHERE id = ?",
                    provider,
                    sealed,
                    id
                ))
                .await?;
            let entry = change.entry(operation, id).changed(json!({ "provider": provider, "api_key": "***" }));
            change.audit(entry.details(json!({ "name": caller.user.name }))).await?;
            find_user(change.tx, &change.organization_id, id).await
        })
        .await
    }

    pub(crate) async fn api_key_of(&self, user_id: &UserId) -> Result<Option<ApiKey>> {
        let query = sql!(
            "SELECT api_key_provider, sealed_api_key FROM users WHERE id = ? AND sealed_api_key IS NOT NULL",
            user_id
        );
        let Some(row) = self.store.read().optional(query).await? else { return Ok(None) };
        let key = self.store.keys.open_secret(user_id.as_str(), &row.get::<Vec<u8>>("sealed_api_key")?)?;
        Ok(Some(ApiKey { provider: row.get("api_key_provider")?, key: key.expose_secret().to_owned() }))
    }
}
