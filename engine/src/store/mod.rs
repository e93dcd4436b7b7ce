//! What persists. It offers both databases behind one interface, so that each query is written once, beside its
//! record; the keys; stored documents; the outbox; and the writing of audit rows.

#[macro_use]
mod sql;
#[macro_use]
mod column;
mod audit;
mod backup;
mod compute;
mod connection;
mod copy;
mod data_dir;
mod db;
mod document;
mod draft;
mod error;
mod insert;
mod migrate;
mod outbox;
mod page;
mod pause;
mod postgres;
mod secret;
mod shared_read;

pub(crate) use audit::{audit_row, write_audit_rows};
pub use backup::back_up;
pub(crate) use column::{Bind, Column, Json, Param, Row};
pub(crate) use compute::{both, off_thread};
pub(crate) use connection::Connection;
pub use copy::copy_to_postgres;
pub(crate) use data_dir::DataDir;
pub use db::Database;
pub(crate) use db::{Db, SERVER_LOCK};
pub use document::{Download, FileView};
pub(crate) use document::{keep_documents, release_documents};
pub(crate) use draft::{Draft, Packer, Part};
pub(crate) use error::database_error;
pub(crate) use migrate::{Migrating, schema_is_ours};
pub(crate) use outbox::{Claimed, Job, Queue, Setback, write_jobs};
pub(crate) use page::{Key, Order, Paging};
pub use page::{Page, PageRequest};
pub(crate) use postgres::END_WHEN_CUT_OFF;
pub(crate) use secret::{
    Echoes, GivenSecrets, Keyring, RootSecrets, finish_rotations, replace_secret, sha256, sha256_of_pieces,
};
pub use secret::{RootSecret, Rotated, is_same_secret};
pub(crate) use shared_read::SharedReads;
pub(crate) use sql::Sql;

use crate::clock::Clock;
use outbox::Outbox;

/// An open database with its keys.
pub(crate) struct Store {
    db: Db,
    pub(crate) keys: Keyring,
    pub(crate) clock: Clock,
    pub(crate) outbox: Outbox,
    turns: compute::Turns,
}

impl Store {
    pub(crate) fn new(db: Db, keys: Keyring, clock: Clock) -> Self {
        Self { db, keys, clock, outbox: Outbox::default(), turns: compute::Turns::default() }
    }
}

impl std::ops::Deref for Store {
    type Target = Db;

    fn deref(&self) -> &Db {
        &self.db
    }
}
