//! Runs and results as the API shows them: with today's names, and without their plans' secrets.

mod attribution;
mod detail;
mod run;

use std::sync::Arc;

use crate::ledger::Ledger;
use crate::store::Store;

pub(crate) struct Views {
    pub(crate) store: Arc<Store>,
    pub(crate) ledger: Arc<Ledger>,
    /// Without a trailing slash.
    pub(crate) public_url: String,
}
