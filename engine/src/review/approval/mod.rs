//! The built-in approval gate: a run task whose verdict comes from people.

mod authors;
mod decide;
mod earlier;
mod recount;
mod request;
mod since;

pub(crate) use recount::Recount;
pub use request::{ApprovalRequest, OtherDeciders};
