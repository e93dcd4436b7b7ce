//! Exports of the audit trail.

use runtask_machine::{Error, Result};
use runtask_wire::{AuditRow, Format};

use super::csv;
use super::record::{AuditContext, Record};

pub(crate) const MAX_EXPORTED_ROWS: usize = 5_000;

pub struct Export {
    pub file_name: String,
    pub format: Format,
    pub content: Vec<u8>,
    /// Set when there are more rows than one export holds.
    pub next_cursor: Option<String>,
}

/// `context` is needed only for CSV.
pub(crate) fn write_export(
    rows: &[AuditRow],
    context: &AuditContext,
    format: Format,
    has_bom: bool,
) -> Result<Vec<u8>> {
    match format {
        Format::Json => serde_json::to_vec_pretty(rows).map_err(|error| Error::internal(error.to_string())),
        Format::Csv => csv::write(rows.iter().map(|row| Record::of(row, context)), has_bom),
    }
}
