//! Single sign-on and trust rules in the document.

use runtask_machine::Provider;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::claims::RequiredClaims;
use crate::organization::{DEFAULT_GROUPS_CLAIM, Oidc, OidcFields, SignupRole};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct OrganizationSpec {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oidc: Option<OidcSpec>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OidcSpec {
    pub issuer: String,
    pub client_id: String,
    /// The variable that holds the secret. Without it, a stored secret is kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret_env: Option<String>,
    /// True insists on a secret, and false removes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub has_client_secret: Option<bool>,
    /// `groups` unless given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups_claim: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scopes: Vec<String>,
    /// Without it, nobody signs up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signup_role: Option<SignupRole>,
}

impl OrganizationSpec {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

impl OidcSpec {
    pub fn of(Oidc { issuer, client_id, has_client_secret, groups_claim, scopes, signup_role }: Oidc) -> Self {
        Self {
            issuer,
            client_id,
            client_secret_env: None,
            has_client_secret: has_client_secret.then_some(true),
            groups_claim: Some(groups_claim).filter(|claim| claim != DEFAULT_GROUPS_CLAIM),
            scopes,
            signup_role,
        }
    }

    pub fn fields(&self, client_secret: Option<SecretString>) -> OidcFields {
        let Self { issuer, client_id, groups_claim, scopes, signup_role, .. } = self.clone();
        OidcFields {
            issuer: Some(issuer),
            client_id: Some(client_id),
            client_secret,
            groups_claim: Some(groups_claim.unwrap_or_default()),
            scopes: Some(scopes),
            signup_role: Some(signup_role),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TrustRuleSpec {
    pub provider: Provider,
    /// That of github.com or gitlab.com unless given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    /// The server's public URL unless given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audience: Option<String>,
    #[serde(default)]
    pub claims: RequiredClaims,
    /// A service user's name. It is created if no user has that name.
    pub user: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub speculative_only: bool,
}
