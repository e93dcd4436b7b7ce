//! Repositories, and the answer to an event of their forge.

use runtask_machine::id::UserId;
use runtask_machine::{AccountId, Repository, RepositoryId, Time};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct RepositoryDetail {
    #[schema(value_type = i64)]
    pub id: RepositoryId,
    pub full_name: String,
    #[schema(value_type = Option<i64>)]
    pub owner_id: Option<AccountId>,
    pub installation_id: Option<i64>,
    /// Named by an admin, beside the user whose GitHub id is `owner_id`.
    pub owners: Vec<UserId>,
    #[serde(skip)]
    pub described_at: Option<Time>,
}

impl RepositoryDetail {
    pub fn new(Repository { id, full_name, owner_id }: Repository) -> Self {
        Self { id, full_name, owner_id, installation_id: None, owners: Vec::new(), described_at: None }
    }

    pub fn brief(&self) -> Repository {
        Repository { id: self.id, full_name: self.full_name.clone(), owner_id: self.owner_id }
    }
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RepositoryFields {
    /// Replaces the named owners.
    pub owners: Option<Vec<UserId>>,
}

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = GithubReceipt)]
pub struct EventReceipt {
    /// `queued`, `recorded`, `duplicate` or `ignored`.
    pub status: &'static str,
}
