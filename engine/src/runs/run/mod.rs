//! Runs: starting, driving and reading them.

mod access;
mod attribution;
mod clearance;
mod create;
mod drive;
mod job;
mod launch;
mod list;
mod log;
mod operate;
mod startable;
mod supersede;
mod view;
mod wait;

pub(crate) use access::visible_to;
pub use access::{AdministeredRun, DrivenRun, OperatedRun, OwnRun, VisibleRun};
pub use attribution::Initiator;
pub use clearance::{APPLY_STARTED, Clearance};
pub use create::NewRun;
pub(crate) use create::Prepared;
pub use drive::{Advance, PlanSource, PlanUpload, Reason};
pub(crate) use launch::{Launch, Starter};
pub use list::{RunFilter, RunScope};
pub use log::{EventView, NewEvent};
pub use operate::{Resume, Retry};
pub use view::{BatchView, RunView, StageView};
pub use wait::Wait;
