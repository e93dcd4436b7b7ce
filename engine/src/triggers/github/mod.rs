//! GitHub's webhook.

mod event;
mod matching;
mod receive;

pub use receive::{GithubEvent, MAX_EVENT_BYTES};
