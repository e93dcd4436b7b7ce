//! Jobs that failed for good.

use runtask_machine::Time;
use runtask_machine::id::{FailedJobId, RunId};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Debug, Serialize, ToSchema)]
pub struct FailedJob {
    pub id: FailedJobId,
    /// The kind of job, such as `posts`, `triggers` or `notifications`. Later releases may add more.
    pub queue: String,
    /// What it was to do.
    pub description: String,
    /// The run that it is about, if it is about one.
    pub run_id: Option<RunId>,
    /// Why the last attempt failed.
    pub error: String,
    pub attempts: u32,
    pub failed_at: Time,
    /// False if it can only be dismissed.
    pub can_retry: bool,
}
