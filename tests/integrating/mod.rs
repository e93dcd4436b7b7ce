//! Someone writes a run task, or points a client of HCP Terraform at the server.

pub(crate) mod access_tokens;
pub(crate) mod applications;
mod aws;
mod callbacks;
mod check_endpoint;
mod checker;
mod deadlines;
mod delivery;
mod hcp;
mod reports;
mod scanners;
mod schemathesis;
pub(crate) mod webhook;
