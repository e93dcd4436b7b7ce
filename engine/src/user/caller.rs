//! Proof of who is asking. An operation takes the proof that it needs as an argument, and only this
//! file can make one, so a handler cannot forget to check.

use std::ops::Deref;

use super::{Role, User};
use crate::audit::{Actor, Source};
use crate::organization::Organization;
use crate::secret::sha256;
use crate::{Engine, Error, Result};

/// A user whose credentials were good.
#[derive(Debug, Clone)]
pub struct Caller {
    pub(crate) user: User,
    pub(crate) organization: Organization,
    /// The organization's configuration version when the credentials were checked.
    pub(crate) config_version: i64,
    pub(crate) source: Source,
    token_digest: Vec<u8>,
}

/// A caller who is a member or an admin.
#[derive(Debug, Clone)]
pub struct Member(Caller);

/// A caller who is an admin.
#[derive(Debug, Clone)]
pub struct Admin(Member);

impl Engine {
    pub async fn authenticate(&self, token: &str, source: Source) -> Result<Caller> {
        self.holder_of(sha256(token.as_bytes()), source).await
    }

    /// For a request that stays open: fails once its credentials have been revoked.
    pub(crate) async fn authenticate_again(&self, caller: &Caller) -> Result<Caller> {
        self.holder_of(caller.token_digest.clone(), caller.source).await
    }

    async fn holder_of(&self, token_digest: Vec<u8>, source: Source) -> Result<Caller> {
        let query = sql!(
            "SELECT users.*, login AS github_login, organizations.name AS organization_name, settings, config_version
             FROM api_tokens
             JOIN users ON users.id = api_tokens.user_id
             JOIN organizations ON organizations.id = users.organization_id
             LEFT JOIN github_identities AS known
                 ON known.organization_id = users.organization_id AND known.github_id = users.github_id
             WHERE api_tokens.digest = ? AND users.deleted_at IS NULL",
            token_digest,
        );
        let row = self.store.read().optional(query).await?;
        let row = row.ok_or_else(|| Error::unauthenticated("the API token is not known here, or was revoked"))?;
        Ok(Caller {
            user: User::from_row(&row)?,
            organization: Organization {
                id: row.get("organization_id")?,
                name: row.get("organization_name")?,
                settings: row.json("settings")?,
            },
            config_version: row.get("config_version")?,
            source,
            token_digest,
        })
    }
}

impl Caller {
    pub fn user(&self) -> &User {
        &self.user
    }

    pub fn into_member(self) -> Result<Member> {
        match self.user.role {
            Role::Member | Role::Admin => Ok(Member(self)),
            Role::None => Err(Error::forbidden("this needs the role member or admin; ask an admin for it")),
        }
    }

    pub fn into_admin(self) -> Result<Admin> {
        match self.is_admin() {
            true => Ok(Admin(Member(self))),
            false => Err(Error::forbidden("only an admin of the organization may do this")),
        }
    }

    pub(crate) fn is_admin(&self) -> bool {
        self.user.role == Role::Admin
    }

    pub(crate) fn actor(&self) -> Actor {
        Actor { user_id: Some(self.user.id.clone()), name: self.user.name.clone(), source: self.source }
    }
}

impl Deref for Member {
    type Target = Caller;

    fn deref(&self) -> &Caller {
        &self.0
    }
}

impl Deref for Admin {
    type Target = Member;

    fn deref(&self) -> &Member {
        &self.0
    }
}
