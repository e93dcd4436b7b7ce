//! What a forge sends us: its events, and the runs that they trigger.

mod command;
mod github;
mod job;

use std::sync::Arc;

pub use github::{GithubEvent, MAX_EVENT_BYTES};

use crate::forge::Forges;
use crate::ledger::Ledger;
use crate::runs::Runs;
use crate::store::Store;

pub struct Triggers {
    pub(crate) store: Arc<Store>,
    pub(crate) forges: Arc<Forges>,
    pub(crate) ledger: Arc<Ledger>,
    pub(crate) runs: Arc<Runs>,
    /// Without a trailing slash.
    pub(crate) public_url: String,
}
