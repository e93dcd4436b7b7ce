//! GitHub: its events, the runs that they trigger, and what we post back.

mod client;
mod command;
mod event;
pub(crate) mod identity;
mod pace;
mod post;
pub(crate) mod repository;
mod sign_in;
mod status;
mod title;
mod trigger;

use secrecy::SecretString;

pub(crate) use client::Github;
pub use event::{GithubEvent, MAX_EVENT_BYTES, Received, Signature};
pub use identity::GithubIdentity;
pub(crate) use post::{Post, Posting, posts_for};
pub use repository::{Repository, RepositoryDetail, RepositoryFields};
pub use sign_in::{Arrival, Departure, STATE_LIFETIME};
pub(crate) use status::status_sha;
pub use title::Titles;
pub(crate) use trigger::TriggerJob;

/// Each is a `RUNTASK_GITHUB_*` variable.
#[derive(Debug, Clone, Default)]
pub struct GithubSettings {
    pub webhook_secret: Option<SecretString>,
    pub app_id: Option<String>,
    /// In PEM.
    pub private_key: Option<SecretString>,
    /// Instead of an App.
    pub token: Option<SecretString>,
    pub client_id: Option<String>,
    pub client_secret: Option<SecretString>,
    pub api_url: Option<String>,
    pub web_url: Option<String>,
}
