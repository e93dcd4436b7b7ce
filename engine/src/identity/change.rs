//! A transaction that changes an organization's configuration.

use runtask_machine::id::OrganizationId;
use runtask_machine::{Actor, AuditOperation, Entry, Error, Result, Time};
use serde_json::Value;

use crate::audit::{audit_row, write_audit_rows};
use crate::store::{Sql, Transaction};

/// Changes to one organization take turns, so what one has checked still holds when it writes.
pub(crate) struct Change<'a> {
    pub(crate) tx: &'a mut Transaction,
    pub(crate) organization_id: OrganizationId,
    pub(crate) actor: Actor,
    pub(crate) now: Time,
}

impl<'a> Change<'a> {
    pub(crate) async fn begin(
        tx: &'a mut Transaction,
        organization_id: OrganizationId,
        actor: Actor,
        now: Time,
    ) -> Result<Self> {
        let mut change = Self { tx, organization_id, actor, now };
        change.outdate(sql!("id = ?", change.organization_id)).await?;
        Ok(change)
    }

    /// Takes the row locks of the organizations that meet `condition`, and outdates every node's cache of them.
    pub(crate) async fn outdate(&mut self, condition: Sql) -> Result<()> {
        // Not by one: after a failover that lost a change, the next would get the number that nodes have cached it by.
        let step: i64 = rand::random_range(1..1 << 30);
        let raise = sql!("UPDATE organizations SET config_version = config_version + ? WHERE", step);
        self.tx.execute(raise.then(condition)).await
    }

    pub(crate) fn entry(&self, operation: AuditOperation, record_id: impl ToString) -> Entry {
        Entry::new(&self.actor, operation, record_id)
    }

    /// The entry for a record that is created (it was null before) or updated.
    pub(crate) fn saved(
        &self,
        [create, update]: [AuditOperation; 2],
        id: impl ToString,
        before: &Value,
        after: &Value,
    ) -> Entry {
        self.entry(if before.is_null() { create } else { update }, id).difference(before, after)
    }

    /// `others` is a query for the other records, and ends in a `WHERE` clause.
    pub(crate) async fn check_name_is_free(&mut self, record: &str, others: Sql, name: &str) -> Result<()> {
        let namesakes = others.and(sql!("organization_id = ? AND name = ?", self.organization_id, name));
        match self.tx.exists(namesakes).await? {
            true => Err(Error::conflict(format!("name: {record} named `{name}` exists already"))),
            false => Ok(()),
        }
    }

    /// Refuses a deletion while `users`, a query for a column `name`, finds any.
    pub(crate) async fn check_unused(&mut self, problem: &str, users: Sql) -> Result<()> {
        match self.tx.list(users.then(sql!("ORDER BY 1 LIMIT 10")), |row| row.get::<String>("name")).await?.as_slice() {
            [] => Ok(()),
            names => Err(Error::conflict(format!("{problem}: {}; change those first", names.join(", ")))),
        }
    }

    pub(crate) async fn audit(&mut self, entry: Entry) -> Result<()> {
        write_audit_rows(self.tx, vec![audit_row(entry, &self.organization_id, self.now)]).await
    }
}
