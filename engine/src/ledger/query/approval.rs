//! Open approvals, and the approvers' queues.

use crate::store::Key;
use runtask_machine::id::{OrganizationId, ResultId, RunId, UserId};
use runtask_machine::{Result, Snapshot};
use runtask_wire::{Page, PageRequest};

use crate::ledger::Ledger;
use crate::store::Order;

impl Ledger {
    /// Those that wait for the user, oldest first.
    pub(crate) async fn awaited_by(&self, user_id: &UserId, page: &PageRequest) -> Result<Page<(RunId, ResultId)>> {
        let query = sql!("SELECT * FROM awaited_approvals WHERE user_id = ?", user_id);
        let order = Order::Ascending(&[Key::Int("opened_at"), Key::Text("result_id")]);
        self.store.page(query, order, page, |row| Ok((row.get("run_id")?, row.get("result_id")?))).await
    }

    pub(crate) async fn count_awaited_by(&self, user_id: &UserId) -> Result<u32> {
        let count = sql!("SELECT COUNT(*) AS waiting FROM awaited_approvals WHERE user_id = ?", user_id);
        self.store.read().one(count).await?.get("waiting")
    }

    /// Whether the approval waits for anyone.
    pub(crate) async fn is_awaited(&self, id: &ResultId) -> Result<bool> {
        self.store.read().exists(sql!("SELECT result_id FROM awaited_approvals WHERE result_id = ?", id)).await
    }

    /// The organization's approvals that wait for anyone, each with its run task as its stage began with it, if that can
    /// be read.
    pub(crate) async fn open_approvals(
        &self,
        organization_id: &OrganizationId,
    ) -> Result<Vec<(RunId, ResultId, Option<Snapshot>)>> {
        let open = sql!(
            "SELECT run_id, id, run_task FROM results WHERE id IN (SELECT result_id FROM awaited_approvals)
             AND (SELECT organization_id FROM runs WHERE runs.id = run_id) = ?",
            organization_id
        );
        self.store.read().list(open, |row| Ok((row.get("run_id")?, row.get("id")?, row.json("run_task").ok()))).await
    }
}
