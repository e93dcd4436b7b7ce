//! An operator runs the server and keeps it running.

mod admin;
pub(crate) mod jobs;
mod memory;
mod metrics;
pub(crate) mod nodes;
mod outages;
mod postgres;
mod proxy;
mod retention;
mod serve;
mod tls;
mod unreadable;
