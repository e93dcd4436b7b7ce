//! Applications and their roles.

use runtask_machine::id::RoleId;
use runtask_machine::{ApplicationId, Policy, Scope, Time};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::field;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Application {
    #[schema(value_type = i64)]
    pub id: ApplicationId,
    pub name: String,
    /// A public name for it that never changes.
    pub app_key: String,
    pub is_active: bool,
    pub expires_at: Option<Time>,
    /// By name.
    pub roles: Vec<String>,
    /// What a token issued now would carry.
    pub scope: Scope,
    pub created_at: Time,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ApplicationWithSecret {
    #[serde(flatten)]
    pub application: Application,
    /// Signs its tokens. Shown here and never again.
    pub app_secret: String,
}

/// A create needs `name`. An update changes the fields given.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ApplicationFields {
    pub name: Option<String>,
    pub is_active: Option<bool>,
    #[serde(default, deserialize_with = "field::nullable")]
    pub expires_at: Option<Option<Time>>,
    /// By name.
    pub roles: Option<Vec<String>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = Role)]
pub struct ApplicationRole {
    pub id: RoleId,
    pub name: String,
    pub policies: Vec<Policy>,
    /// A built-in role cannot be changed or deleted.
    pub built_in: bool,
}

/// A create needs `name`. An update changes the fields given.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RoleFields {
    pub name: Option<String>,
    pub policies: Option<Vec<Policy>>,
}
