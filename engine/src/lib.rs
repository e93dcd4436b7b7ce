//! What decides and what persists: the stage machine, the store, delivery, tokens, access rules and audit.
//!
//! This crate is a part of the `runtask` binary, not a library. Its items are public only so that
//! `runtask-api` and `runtask` can reach them, and those pin its exact version.
#![doc(hidden)]

#[macro_use]
mod word;
#[macro_use]
mod store;

mod answer;
pub mod application;
pub mod approval;
#[cfg(test)]
mod arbitrary;
pub mod audit;
pub mod binding;
pub mod config;
mod delivery;
pub mod document;
mod error;
mod field;
pub mod github;
pub mod http;
pub mod id;
mod json;
mod machine;
mod metrics;
mod node;
pub mod organization;
mod outbox;
pub mod plan;
pub mod result;
mod retention;
pub mod run;
pub mod run_task;
mod secret;
pub mod text;
mod time;
pub mod user;
pub mod workflow;
pub mod workspace;

pub use delivery::{Rehearsal, WebhookProxy, sign_webhook};
pub use error::{Error, ErrorKind, Result};
pub use node::{Engine, FirstStart, Settings};
pub use secret::{RootSecret, Rotated, is_same_secret};
pub use store::{Database, Page, PageRequest, back_up, copy_to_postgres};
pub use time::{Clock, Time};
