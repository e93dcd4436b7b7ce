//! An organization, its settings and its single sign-on.

use runtask_machine::id::OrganizationId;
use runtask_machine::words;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::field;

words! {
    /// Which runs a user sees.
    #[derive(Default)]
    #[schema(as = RunVisibility)]
    pub enum Visibility {
        /// Those that they started, and those on repositories that they own.
        #[default]
        InitiatorOrOwner = "initiator_or_owner",
        Initiator = "initiator",
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Organization {
    pub id: OrganizationId,
    pub name: String,
    #[serde(flatten)]
    pub settings: OrganizationSettings,
    /// Null without single sign-on.
    pub oidc: Option<Oidc>,
}

words! {
    /// Never `admin`: admins can make users, and so approve their own changes.
    pub enum SignupRole {
        None = "none",
        Member = "member",
    }
}

/// The OpenID Connect provider that the organization's people sign in with. Stored as JSON.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Oidc {
    pub issuer: String,
    pub client_id: String,
    pub has_client_secret: bool,
    /// The claim that lists a person's groups.
    pub groups_claim: String,
    /// Asked for beside `openid`. If empty, `profile` and `email`, and `groups` where the provider offers it.
    pub scopes: Vec<String>,
    /// The role of someone who signs in and has no user yet. Null: they are refused.
    pub signup_role: Option<SignupRole>,
}

impl Oidc {
    /// Whether what one was told about people holds for the other.
    pub fn is_same_client(&self, other: &Self) -> bool {
        (&self.issuer, &self.client_id) == (&other.issuer, &other.client_id)
    }
}

/// Stored as JSON.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct OrganizationSettings {
    pub run_visibility: Visibility,
    /// Anyone who signs in with GitHub gets an account with the role `none`.
    pub github_signup: bool,
    /// Where a comment's author is not reported as owner, member or collaborator, ask GitHub whether they may write.
    pub github_check_permission: bool,
}

/// Changes the fields given.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OrganizationFields {
    pub run_visibility: Option<Visibility>,
    pub github_signup: Option<bool>,
    pub github_check_permission: Option<bool>,
    /// Null turns single sign-on off.
    #[serde(default, deserialize_with = "field::nullable")]
    pub oidc: Option<Option<OidcFields>>,
}

pub const DEFAULT_GROUPS_CLAIM: &str = "groups";

/// Setting it up needs `issuer` and `client_id`. An update changes the fields given.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OidcFields {
    /// Exactly as the provider's discovery document has it.
    pub issuer: Option<String>,
    pub client_id: Option<String>,
    /// Write-only. An empty one removes it, for a public client. Another issuer needs it to be given again.
    #[schema(value_type = Option<String>, write_only)]
    pub client_secret: Option<SecretString>,
    /// `groups` unless given.
    pub groups_claim: Option<String>,
    pub scopes: Option<Vec<String>>,
    #[serde(default, deserialize_with = "field::nullable")]
    pub signup_role: Option<Option<SignupRole>>,
}
