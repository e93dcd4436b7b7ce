//! Runs: starting, driving and reading them, and the machinery that commits their transitions.

mod access;
mod commit;
mod create;
mod drive;
mod launch;
mod list;
mod log;
mod operate;
mod rows;
mod timer;
mod view;
mod watch;

pub use access::{AdministeredRun, DrivenRun, VisibleRun};
pub(crate) use commit::Committer;
pub use create::{NewRun, Vcs};
pub use drive::{Advance, Reason};
pub use list::{RunFilter, RunScope};
pub use log::{Author, AuthorKind, EventView, NewEvent};
pub use operate::{Resume, Retry};
pub(crate) use rows::COLUMNS;
pub(crate) use timer::Timer;
pub use view::{BatchView, FileView, RunView, StageView};
pub use watch::Wait;
pub(crate) use watch::Watchers;

words! {
    pub enum RunStatus {
        Running = "running",
        /// Every stage that was asked for has passed, and the run goes on when it is advanced.
        Waiting = "waiting",
        Succeeded = "succeeded",
        Failed = "failed",
        Canceled = "canceled",
    }
}

words! {
    /// Of a stage or a batch.
    pub enum StageStatus {
        Pending = "pending",
        Running = "running",
        Passed = "passed",
        Failed = "failed",
        Skipped = "skipped",
        Canceled = "canceled",
    }
}

words! {
    pub enum TriggerType {
        Api = "api",
        Cli = "cli",
    }
}

impl RunStatus {
    pub fn is_open(self) -> bool {
        matches!(self, Self::Running | Self::Waiting)
    }
}
