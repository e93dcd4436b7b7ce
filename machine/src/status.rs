//! The stages, and the statuses of a run, a stage and a result.

use crate::Error;

words! {
    /// In the order in which a run goes through them.
    pub enum Stage {
        PrePlan = "pre_plan",
        PostPlan = "post_plan",
        PreApply = "pre_apply",
        PostApply = "post_apply",
    }
}

impl Stage {
    /// Each of `stages` once.
    pub fn in_run_order(stages: &[Self]) -> Vec<Self> {
        Self::ALL.iter().copied().filter(|stage| stages.contains(stage)).collect()
    }
}

words! {
    /// An advisory result that does not pass warns. A mandatory one fails the run.
    pub enum Enforcement {
        Advisory = "advisory",
        Mandatory = "mandatory",
    }
}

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

impl RunStatus {
    pub fn is_open(self) -> bool {
        matches!(self, Self::Running | Self::Waiting)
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
    pub enum ResultStatus {
        /// Its batch has not started.
        Pending = "pending",
        Running = "running",
        Passed = "passed",
        Failed = "failed",
        /// It could not be run: its message says why.
        Error = "error",
        Timeout = "timeout",
        /// It was never called: an earlier batch failed, or it was not required.
        Skipped = "skipped",
        Canceled = "canceled",
    }
}

impl ResultStatus {
    pub fn is_final(self) -> bool {
        !matches!(self, Self::Pending | Self::Running)
    }

    pub fn token_is_spent(self) -> Error {
        Error::gone(format!("the result is {self}, so its token reads nothing any more"))
    }

    /// A verdict other than a pass. Skipped and canceled results have no verdict.
    pub fn is_failure(self) -> bool {
        matches!(self, Self::Failed | Self::Error | Self::Timeout)
    }
}

words! {
    pub enum CallbackStatus {
        Running = "running",
        Passed = "passed",
        Failed = "failed",
    }
}
