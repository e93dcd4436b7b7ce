//! Writing audit rows, in the transaction of the change that they tell of.

use runtask_machine::id::{AuditId, OrganizationId};
use runtask_machine::{Entry, Result, Time};

use crate::id::new_id;
use crate::store::{Param, Transaction};

pub(crate) fn audit_row(entry: Entry, organization_id: &OrganizationId, now: Time) -> Vec<Param> {
    params![
        new_id::<AuditId>(),
        organization_id,
        now,
        entry.actor_user_id,
        entry.source,
        (entry.operation.as_str()),
        (entry.operation.record_type()),
        entry.record_id,
        entry.workflow_id,
        entry.run_id,
        entry.changed_data.to_string(),
        entry.details.to_string(),
    ]
}

pub(crate) async fn write_audit_rows(tx: &mut Transaction, rows: Vec<Vec<Param>>) -> Result<()> {
    let head = "INSERT INTO audit_rows (id, organization_id, created_at, actor_user_id, source, operation, \
                record_type, record_id, workflow_id, run_id, changed_data, details)";
    tx.insert(head, rows, "").await
}
