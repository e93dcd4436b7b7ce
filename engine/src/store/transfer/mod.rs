//! Copying a whole SQLite database: to a backup file, or into PostgreSQL.

mod backup;
mod copy;

pub use backup::back_up;
pub use copy::copy_to_postgres;
