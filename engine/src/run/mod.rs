//! Runs: starting, driving and reading them, and the machinery that commits their transitions.

mod access;
mod attribution;
mod commit;
mod create;
mod drive;
mod launch;
mod list;
mod log;
mod operate;
mod peers;
mod rows;
mod timer;
mod view;
mod watch;

pub use access::{AdministeredRun, DrivenRun, OwnRun, VisibleRun};
pub(crate) use attribution::Origin;
pub use attribution::{GithubActor, Initiator, WebhookEvent};
pub(crate) use commit::Committer;
pub use create::{NewRun, Vcs};
pub use drive::{Advance, Reason};
pub(crate) use launch::{Launch, Starter};
pub use list::{RunFilter, RunScope};
pub use log::{Author, AuthorKind, EventView, NewEvent};
pub use operate::{Resume, Retry};
pub(crate) use peers::Peers;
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
        AppUi = "app_ui",
        Api = "api",
        Cli = "cli",
        WebhookLabelIssue = "webhook_label_issue",
        WebhookLabelPr = "webhook_label_pr",
        WebhookCommentPr = "webhook_comment_pr",
        /// Reserved for a GitHub event that is none of the three.
        WebhookUnknown = "webhook_unknown",
    }
}

impl RunStatus {
    pub fn is_open(self) -> bool {
        matches!(self, Self::Running | Self::Waiting)
    }
}
