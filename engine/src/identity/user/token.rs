//! API tokens. Only a digest is stored, so a token is shown once.

use runtask_machine::id::{TokenId, UserId};
use runtask_machine::{AuditOperation, Error, ErrorKind, Result, Source};
use runtask_wire::{IssuedToken, NewToken, Page, PageRequest, Token, User};
use secrecy::{ExposeSecret, SecretString};
use serde_json::json;

use super::caller::{Caller, CredentialKind};
use super::linked::{OIDC_TOKEN_DAYS, is_linked};
use super::{find_user, linked};
use crate::field;
use crate::id::{new_id, random_text};
use crate::identity::Identity;
use crate::identity::change::Change;
use crate::store::{Key, Order, sha256};

/// Users manage their own tokens, and admins everyone's.
fn check_may_manage(caller: &Caller, user_id: &UserId) -> Result<()> {
    caller.check_is_no_job()?;
    match caller.is_admin() || caller.user.id == *user_id {
        true => Ok(()),
        false => Err(Error::forbidden("only an admin may manage another user's tokens")),
    }
}

impl Identity {
    pub async fn tokens(&self, caller: &Caller, user_id: &UserId, page: &PageRequest) -> Result<Page<Token>> {
        check_may_manage(caller, user_id)?;
        let user = find_user(&mut self.store.read(), &caller.organization.id, user_id).await?;
        let query = sql!(
            "SELECT id, name, issued_by, created_at, expires_at, last_used_at FROM credentials
             WHERE user_id = ? AND kind = ?",
            user.id,
            CredentialKind::ApiToken
        );
        self.store
            .page(query, Order::Descending(&[Key::Int("created_at"), Key::Text("id")]), page, |row| {
                Ok(Token {
                    id: row.get("id")?,
                    name: row.get("name")?,
                    issued_by: row.optional("issued_by")?,
                    created_at: row.get("created_at")?,
                    expires_at: row.optional("expires_at")?,
                    last_used_at: row.optional("last_used_at")?,
                })
            })
            .await
    }

    pub async fn create_token(&self, caller: &Caller, user_id: &UserId, mut new: NewToken) -> Result<IssuedToken> {
        check_may_manage(caller, user_id)?;
        // Else whoever found a token that is about to expire would make a lasting one with it.
        let is_renewal = caller.credential.kind == CredentialKind::ApiToken && caller.user.id == *user_id;
        if let Some(latest) = caller.credential.expires_at.filter(|_| is_renewal)
            && *new.expires_at.get_or_insert(latest) > latest
        {
            return Err(Error::invalid(format!("expires_at must not be after {latest}, when your own token expires")));
        }
        self.change(caller, async |change| {
            let user = find_user(change.tx, &change.organization_id, user_id).await?;
            let is_from_own_session = caller.user.id == *user_id && caller.credential.kind != CredentialKind::ApiToken;
            // The admin who leaves a provider keeps the session that it started.
            if is_from_own_session
                && (caller.has_signed_in_with_oidc() || is_linked(change.tx, &change.organization_id, &user).await?)
            {
                let latest = change.now + linked::TOKEN_LIFETIME;
                if *new.expires_at.get_or_insert(latest) > latest {
                    return Err(Error::invalid(format!(
                        "expires_at must be within {OIDC_TOKEN_DAYS} days, since you use single sign-on"
                    )));
                }
            }
            issue_token(change, &user, new, None, Some(caller.issuer_for(&user.id))).await
        })
        .await
    }

    /// Warns where `RUNTASK_ADMIN_TOKEN` does not do what an operator would take it to.
    pub(crate) async fn warn_of_admin_token(&self, token: &str) {
        match self.authenticate(token, Source::System).await {
            Ok(_) if token.len() < 20 => {
                tracing::warn!("RUNTASK_ADMIN_TOKEN is short enough to guess; replace that token")
            }
            Err(error) if error.kind() == ErrorKind::Unauthenticated => {
                tracing::warn!(
                    "RUNTASK_ADMIN_TOKEN is ignored after the first start; `runtask admin issue-token` makes a new one"
                );
            }
            _ => {}
        }
    }

    pub async fn revoke_token(&self, caller: &Caller, user_id: &UserId, id: &TokenId) -> Result<()> {
        check_may_manage(caller, user_id)?;
        self.change(caller, async |change| {
            let user = find_user(change.tx, &change.organization_id, user_id).await?;
            let delete = sql!("DELETE FROM credentials WHERE id = ? AND user_id = ? RETURNING name", id, user.id);
            let name: String = change.tx.optional(delete).await?.ok_or_else(|| Error::no_such("token"))?.get("name")?;
            let details = json!({ "name": name, "user_id": user.id, "user_name": user.name });
            change.audit(change.entry(AuditOperation::ApiTokenRevoke, id).details(details)).await
        })
        .await
    }
}

/// Stores a token for `user`: the `chosen` one, or else a random one.
pub(crate) async fn issue_token(
    change: &mut Change<'_>,
    user: &User,
    NewToken { name, expires_at }: NewToken,
    chosen: Option<SecretString>,
    issued_by: Option<UserId>,
) -> Result<IssuedToken> {
    field::name("name", &name)?;
    if expires_at.is_some_and(|expires_at| expires_at <= change.now) {
        return Err(Error::invalid("expires_at must be in the future"));
    }
    let token = chosen.map_or_else(|| format!("rtk_{}", random_text(40)), |token| token.expose_secret().to_owned());
    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Error::invalid("RUNTASK_ADMIN_TOKEN must be printable ASCII with no spaces or line breaks"));
    }
    let id: TokenId = new_id();
    let write = sql!(
        "INSERT INTO credentials (id, user_id, kind, name, digest, issued_by, created_at, expires_at)
         VALUES (?, ?, 'api_token', ?, ?, ?, ?, ?)",
        id,
        user.id,
        name,
        sha256(token.as_bytes()),
        issued_by,
        change.now,
        expires_at,
    );
    change.tx.execute(write).await?;
    let entry = change.entry(AuditOperation::ApiTokenCreate, &id).changed(json!({ "name": name }));
    change
        .audit(entry.details(json!({ "user_id": user.id, "user_name": user.name, "expires_at": expires_at })))
        .await?;
    Ok(IssuedToken { id, name, token, expires_at })
}
