//! Ids: a prefix, then sixteen letters and digits.
//!
//! The first six follow the clock, so that new rows land next to each other in every index. The
//! other ten are random. An id is never a credential.

use rand::RngExt;
use rand::distr::Alphanumeric;

const DIGITS: &[u8; 62] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

/// Letters and digits from a cryptographically secure generator.
pub fn random_text(length: usize) -> String {
    rand::rng().sample_iter(Alphanumeric).take(length).map(char::from).collect()
}

fn generate(prefix: &str) -> String {
    let tenths = chrono::Utc::now().timestamp_millis().unsigned_abs() / 100;
    let mut id = prefix.to_owned();
    id.extend((0..6).rev().map(|place| char::from(DIGITS[(tenths / 62u64.pow(place) % 62) as usize])));
    id + &random_text(10)
}

macro_rules! ids {
    ($($name:ident = $prefix:literal,)+) => {$(
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
        pub struct $name(String);

        impl $name {
            pub(crate) fn generate() -> Self {
                Self(generate($prefix))
            }

            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl From<&str> for $name {
            fn from(id: &str) -> Self {
                Self(id.to_owned())
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&self.0)
            }
        }

        impl crate::store::Column for $name {
            type Stored = String;

            fn to_stored(&self) -> String {
                self.0.clone()
            }

            fn from_stored(id: String) -> crate::Result<Self> {
                Ok(Self(id))
            }
        }
    )+};
}

ids! {
    AuditId = "aud-",
    BindingId = "wrt-",
    DocumentId = "doc-",
    OrganizationId = "org-",
    ResultId = "rtr-",
    RoleId = "role-",
    RunId = "run-",
    RunTaskId = "rt-",
    SessionId = "ses-",
    TokenId = "at-",
    UserId = "user-",
    VariableId = "var-",
    WorkflowId = "wf-",
    WorkspaceId = "ws-",
}
