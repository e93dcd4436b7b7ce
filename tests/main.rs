//! Black-box tests of the real server and the real binary, in one test binary.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod support;

mod access_tokens;
mod admin;
mod applications;
mod audit;
mod authorization;
mod batches;
mod callbacks;
mod configuration;
mod deadlines;
mod delivery;
mod demo;
mod gate;
mod github;
mod operations;
mod plans;
mod redaction;
mod runs;
mod serve;
mod users;
mod visibility;
mod webhook;
mod workflows;
