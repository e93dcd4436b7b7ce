//! Reading runs, their results and logs, their groups and the approvers' queues.

mod approval;
mod event;
mod group;
mod list;
mod run;
mod visibility;

pub(crate) use event::Entries;
pub(crate) use group::Members;
pub(crate) use run::{Earlier, Owner, is_application_in_use, open_requests};
pub(crate) use visibility::RunKey;
