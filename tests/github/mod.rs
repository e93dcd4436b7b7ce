//! A repository's events start runs, and their verdicts go back to it.

mod actions;
mod authors;
mod comments;
mod commit_statuses;
mod events;
mod limits;
