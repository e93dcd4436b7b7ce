//! Black-box tests of the real server and the real binary, in one test binary.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod support;

mod access_tokens;
mod admin;
mod applications;
mod approvals;
mod audit;
mod authorization;
mod batches;
mod browser;
mod callbacks;
mod check_endpoint;
mod checker;
mod commit_statuses;
mod config_file;
mod configuration;
mod console;
mod console_access;
mod deadlines;
mod delivery;
mod demo;
mod faults;
mod gate;
mod github;
mod hcp;
mod later_server;
mod metrics;
mod nodes;
mod operations;
mod outages;
mod plans;
mod redaction;
mod retention;
mod runs;
mod schemathesis;
mod serve;
mod stored;
mod terraform;
mod tls;
mod users;
mod visibility;
mod webhook;
mod workflows;
