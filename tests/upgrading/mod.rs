//! An operator moves to a later release, and what worked before still does.

mod addresses;
mod admin;
mod breaks;
mod command_line;
mod config_file;
mod detached;
mod in_flight;
mod later_server;
mod openapi;
mod outbox;
mod release;
mod rolling;
mod rules;
mod signed_in;
mod stored;
mod webhook;
