//! A CI job that signed in with its ID token.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

words! {
    /// Whose names an ID token's claims have.
    #[schema(as = CiProvider)]
    pub enum Provider {
        Github = "github",
        Gitlab = "gitlab",
        Other = "other",
    }
}

/// What the issuer of a job's ID token signed. The job could not choose any of it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct VerifiedJob {
    pub provider: Provider,
    pub issuer: String,
    /// The name that the rule had then.
    pub trust_rule: String,
    /// GitHub's `run_id` or GitLab's `pipeline_id`. Failing those, a digest of the ID token.
    pub pipeline_id: String,
    /// On GitLab, the project's path. For a merge request from a fork, that is the fork's.
    pub repository: Option<String>,
    pub repository_id: Option<String>,
    /// In full, such as `refs/heads/main`.
    #[serde(rename = "ref")]
    pub git_ref: Option<String>,
    /// The commit that the pipeline is for, which on a pull request is a merge. The job may have planned another.
    pub sha: Option<String>,
    pub actor: Option<String>,
    pub actor_id: Option<String>,
    /// What started the pipeline, such as `push`.
    pub event: Option<String>,
    pub environment: Option<String>,
    /// Those that the rule asked for.
    pub claims: BTreeMap<String, String>,
}

impl Provider {
    pub fn label(self) -> &'static str {
        match self {
            Self::Github => "GitHub Actions",
            Self::Gitlab => "GitLab CI",
            Self::Other => "Another CI",
        }
    }
}

impl VerifiedJob {
    /// The same for the pipelines of one branch or pull request of one repository.
    pub fn line(&self) -> String {
        let claims = (self.provider == Provider::Other).then_some(&self.claims);
        serde_json::json!([self.issuer, self.repository_id, self.git_ref, claims]).to_string()
    }

    /// The number in GitHub's `refs/pull/NUMBER/merge`.
    pub fn pull_request(&self) -> Option<i64> {
        self.git_ref.as_deref()?.strip_prefix("refs/pull/")?.split('/').next()?.parse().ok()
    }
}

/// One line for people.
impl fmt::Display for VerifiedJob {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.provider == Provider::Other {
            let claims: Vec<_> = self.claims.iter().map(|(name, value)| format!("{name} {value}")).collect();
            write!(f, "a job of {} with {}", self.issuer, claims.join(", "))?;
        } else {
            write!(f, "{} pipeline {}", self.provider.label(), self.pipeline_id)?;
        }
        let facts = [
            (" of ", self.repository.as_ref().or(self.repository_id.as_ref())),
            (" on ", self.git_ref.as_ref()),
            (" by @", self.actor.as_ref()),
            (", event ", self.event.as_ref()),
            (", environment ", self.environment.as_ref()),
        ];
        for (before, fact) in facts {
            fact.into_iter().try_for_each(|fact| write!(f, "{before}{fact}"))?;
        }
        write!(f, ", under the trust rule {}", self.trust_rule)
    }
}
