//! Results: one run task's execution in one stage of one run, and what that run task may do meanwhile.

mod callback;
mod data;
mod grant;
mod issued;
mod outcome;
mod read;
mod rows;
mod token;
mod view;

pub(crate) use callback::CallbackStatus;
pub use callback::{MAX_CALLBACK_BYTES, Receipt, check_callback};
pub use data::RunWithLog;
pub use grant::{Grant, Permission, may};
pub(crate) use issued::Issued;
pub use outcome::{Level, Outcome, OutcomesSummary, Tag};
pub(crate) use outcome::{OutcomeLedger, Received};
pub use read::{PriorResults, ResultDetail};
pub(crate) use rows::{COLUMNS, write};
pub use view::{ApprovalProgress, Delivery, Override, ResultView};

words! {
    pub enum ResultStatus {
        /// Its batch has not started.
        Pending = "pending",
        Running = "running",
        Passed = "passed",
        Failed = "failed",
        /// It could not be run: its message says why.
        Error = "error",
        Timeout = "timeout",
        /// An earlier batch failed, so it was never called.
        Skipped = "skipped",
        Canceled = "canceled",
    }
}

impl ResultStatus {
    pub fn is_final(self) -> bool {
        !matches!(self, Self::Pending | Self::Running)
    }

    pub(crate) fn token_is_spent(self) -> crate::Error {
        crate::Error::gone(format!("the result is {self}, so its token reads nothing any more"))
    }

    /// A verdict other than a pass. Skipped and canceled results have no verdict.
    pub fn is_failure(self) -> bool {
        matches!(self, Self::Failed | Self::Error | Self::Timeout)
    }
}
