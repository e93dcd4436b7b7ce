//! Each approver's queue.

use runtask_machine::id::RunId;
use runtask_machine::{Result, ResultStatus, TaskResult};

use crate::store::{Param, Transaction};

/// Keeps each approver's queue in step with the results that changed.
pub(crate) async fn write_queues(tx: &mut Transaction, changed: &[(&RunId, &TaskResult)]) -> Result<()> {
    let approvals: Vec<_> = changed
        .iter()
        .filter(|(_, result)| result.run_task.is_approval() && result.progress.started_at.is_some())
        .collect();
    if approvals.is_empty() {
        return Ok(());
    }
    tx.execute(sql!(
        "DELETE FROM awaited_approvals WHERE result_id IN ?",
        Param::list(approvals.iter().map(|(_, result)| &result.id))
    ))
    .await?;
    let open = approvals.iter().filter(|(_, result)| result.status == ResultStatus::Running);
    let rows = open.flat_map(|(run_id, result)| {
        result.progress.awaited.iter().map(move |user| params![user, result.id, run_id, result.progress.started_at])
    });
    tx.insert("INSERT INTO awaited_approvals (user_id, result_id, run_id, opened_at)", rows.collect(), "").await
}
