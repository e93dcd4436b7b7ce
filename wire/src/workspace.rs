//! A workspace's settings and variables.

use runtask_machine::Repository;
use runtask_machine::id::VariableId;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::field;

/// A create needs `name`. An update changes the fields given.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WorkspaceFields {
    /// Letters, digits, `-` and `_`.
    pub name: Option<String>,
    pub working_directory: Option<String>,
    pub github_details: Option<bool>,
    #[serde(default, deserialize_with = "field::nullable")]
    pub repository: Option<Option<Repository>>,
    pub fail_fast: Option<bool>,
    pub allow_override: Option<bool>,
    pub require_plan: Option<bool>,
    /// All of them: words such as `env:prod`.
    pub labels: Option<Vec<String>>,
    pub restricted: Option<bool>,
    pub supersede: Option<bool>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Variable {
    pub id: VariableId,
    pub key: String,
    /// Null when it is sensitive.
    pub value: Option<String>,
    pub sensitive: bool,
}

/// A create needs `key`. An update changes the fields given.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct VariableFields {
    pub key: Option<String>,
    pub value: Option<String>,
    /// Makes the value write-only, and takes it out of redacted plans.
    pub sensitive: Option<bool>,
}
