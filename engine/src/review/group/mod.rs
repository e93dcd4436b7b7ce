//! Groups: the runs of one change over several workspaces. A group has no record of its own. It is the runs that one
//! user started under one name, for one pull request and commit, and of those the latest on each workspace and workflow.

mod decide;

mod view;

pub use decide::GroupRequests;
