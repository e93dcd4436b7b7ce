//! Whether a workflow takes another run. This is asked in the transaction that creates the run, under
//! the workflow's lock, so runs that start together cannot all slip under its limit.

use std::collections::HashMap;

use runtask_machine::id::WorkflowId;
use runtask_machine::{Error, Result};

use crate::catalog::{WorkflowLimits, lock_workflows};
use crate::store::Transaction;

/// An answer for each of `starting`, in its order.
pub(crate) async fn admit(tx: &mut Transaction, starting: &[&WorkflowId]) -> Result<Vec<Result<()>>> {
    if starting.is_empty() {
        return Ok(Vec::new());
    }

    // For each workflow: how many more runs it takes, and what the next one after that is told.
    let mut room = HashMap::<WorkflowId, (u32, Error)>::new();
    for WorkflowLimits { id, key, is_deleted, is_paused, concurrency_limit } in lock_workflows(tx, starting).await? {
        let state = if is_deleted {
            (0, Error::conflict(format!("the workflow `{key}` was deleted")))
        } else if is_paused {
            (0, Error::conflict(format!("the workflow `{key}` is paused")))
        } else if let Some(limit) = concurrency_limit {
            // The first test of status is the one that the index is defined by.
            let count = "SELECT COUNT(*) AS running FROM runs
                         WHERE workflow_id = ? AND status IN ('running', 'waiting') AND status = 'running'";
            let running: u32 = tx.one(sql!(count, id)).await?.get("running")?;
            (
                limit.saturating_sub(running),
                Error::too_many(format!("the workflow `{key}` is at its limit of {limit} running")),
            )
        } else {
            continue;
        };
        room.insert(id, state);
    }
    let answer = |id: &&WorkflowId| match room.get_mut(*id) {
        Some((0, refusal)) => Err(refusal.clone()),
        Some((left, _)) => {
            *left -= 1;
            Ok(())
        }
        None => Ok(()),
    };
    Ok(starting.iter().map(answer).collect())
}
