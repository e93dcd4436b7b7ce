//! The built-in approval gate: a run task whose verdict comes from people.

mod decide;
mod earlier;
mod notify;
mod request;
mod since;
mod team;

pub use decide::{NewDecision, Withdrawal};
pub use request::{Approval, ApprovalDetail, ApprovalRequest, OtherDeciders};
pub use since::SinceApproved;
