//! Who is asking. It offers organizations, users, their credentials and GitHub accounts, teams, repositories and their
//! owners, applications, trust rules and single sign-on; the proofs of access (`Caller`, `Member`, `Admin`); and `Change`, the audited
//! transaction in which an organization's records are changed.

mod account;
mod application;
mod change;
mod found;
mod issuer;
mod job;
mod names;
mod oidc;
mod organization;
mod pace;
mod repository;
mod settings;
mod team;
mod triage;
mod trust;
mod user;

use std::sync::Arc;

pub(crate) use account::{check_account, login_of, save_account};
pub use application::{Application, ApplicationFields, ApplicationWithSecret, Role as ApplicationRole, RoleFields};
pub(crate) use application::{
    all_applications, delete_application, delete_role, find_application, load_standings, save_application, save_role,
};
pub(crate) use change::Change;
pub(crate) use found::{found, named_or_oldest_admin};
pub(crate) use issuer::Issuers;
pub(crate) use job::{Job, pipeline_key};
pub(crate) use names::added_and_removed;
pub use oidc::{ATTEMPT_LIFETIME, Callback, OidcDeparture, OidcFields, ProviderStatus};
pub(crate) use oidc::{Admission, DEFAULT_GROUPS_CLAIM, Groups, admit, sealed_client_secret, start_oidc_session};
pub(crate) use organization::find_organization;
pub use organization::{Oidc, Organization, OrganizationSettings, SignupRole, Visibility};
pub use repository::{RepositoryDetail, RepositoryFields};
pub(crate) use repository::{
    assign_installation, check_repository, find_repository, link_repository, organization_of, save_repository,
};
pub use settings::OrganizationFields;
pub use team::{Access, Launcher, Team, TeamGrant};
pub(crate) use team::{all_teams, find_team, granted_to, select_teams};
pub use trust::{Exchange, JobToken, Refusal, RequiredClaims, TrustRule, TrustRuleFields};
pub(crate) use trust::{default_issuer, delete_trust_rule};
pub use user::{
    Admin, ApiKey, Caller, IssuedToken, Member, NewApiKey, NewToken, OIDC_TOKEN_DAYS, OpenLink, Role, SESSION_LIFETIME,
    SignInLink, Token, User, UserFields, UserKind,
};
pub(crate) use user::{
    CredentialKind, create_user, find_user, find_user_by_github_id, issue_link, issue_token, select_users, signing_in,
    start_session, update_user,
};

use runtask_machine::{Result, Source};

use crate::store::{SharedReads, Store};
use pace::RefusalPace;
use triage::Triage;
use user::LastUses;

pub struct Identity {
    store: Arc<Store>,
    /// Without a trailing slash.
    public_url: String,
    issuers: Issuers,
    refusals: RefusalPace,
    sign_in_refusals: RefusalPace,
    last_uses: LastUses,
    triage: Triage,
    /// By the digest of a credential, and where it was presented.
    holders: SharedReads<(Vec<u8>, Source), Result<Caller>>,
    password_turn: Arc<tokio::sync::Mutex<()>>,
}

impl Identity {
    pub(crate) fn new(store: Arc<Store>, public_url: String, issuers: Issuers) -> Self {
        Self {
            store,
            public_url,
            issuers,
            refusals: RefusalPace::default(),
            sign_in_refusals: RefusalPace::default(),
            last_uses: LastUses::default(),
            triage: Triage::default(),
            holders: SharedReads::default(),
            password_turn: Arc::default(),
        }
    }
}
