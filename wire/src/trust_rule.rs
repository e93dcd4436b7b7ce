//! Trust rules, and the exchange of an ID token.

use runtask_machine::id::{TrustRuleId, UserId};
use runtask_machine::{Provider, Time};
use secrecy::SecretString;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::claims::RequiredClaims;

/// Which CI jobs may act as a service user.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct TrustRule {
    pub id: TrustRuleId,
    pub name: String,
    pub provider: Provider,
    pub issuer: String,
    pub audience: String,
    pub claims: RequiredClaims,
    pub user_id: UserId,
    pub speculative_only: bool,
    pub created_at: Time,
    /// When a job last signed in under it.
    pub last_used_at: Option<Time>,
    /// Of the last ID token that came nearest to this rule, and met none.
    pub last_refusal: Option<Refusal>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = TrustRuleRefusal)]
pub struct Refusal {
    pub at: Time,
    pub reason: String,
}

/// A create needs `name`, `provider`, `claims` and `user_id`. An update changes the fields given.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TrustRuleFields {
    pub name: Option<String>,
    pub provider: Option<Provider>,
    /// An https URL, or an http one on loopback. That of github.com or gitlab.com, if it is empty or never given.
    pub issuer: Option<String>,
    /// The server's public URL, if it is empty or never given.
    pub audience: Option<String>,
    /// Replaces them all. One must be the id of a repository, a project or an owner.
    pub claims: Option<RequiredClaims>,
    /// A service user who is no admin.
    pub user_id: Option<UserId>,
    /// Its jobs can start only runs that end at `post_plan`.
    pub speculative_only: Option<bool>,
}

impl TrustRule {
    /// Whether every job that `earlier` has let in would get the same from this.
    pub fn upholds(&self, earlier: &Self) -> bool {
        (self.provider, &self.issuer, &self.audience, &self.user_id)
            == (earlier.provider, &earlier.issuer, &earlier.audience, &earlier.user_id)
            && self.speculative_only <= earlier.speculative_only
            && self.claims.follow_from(&earlier.claims)
    }

    /// Without what its use has left on it.
    pub fn settings(&self) -> Self {
        Self { last_used_at: None, last_refusal: None, ..self.clone() }
    }
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Exchange {
    #[schema(value_type = String, write_only)]
    pub id_token: SecretString,
    /// The name of the organization whose trust rules are tried. `default` unless given.
    pub organization: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct JobToken {
    pub token: String,
    pub expires_at: Time,
}
