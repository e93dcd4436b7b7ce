//! A run's log as rows.

use runtask_machine::id::RunId;
use runtask_machine::{Event, Result};

use crate::store::{Json, Keyring, Param, Transaction};

pub(crate) fn event_row(keys: &Keyring, run: &RunId, position: u32, event: Event) -> Result<Vec<Param>> {
    Ok(params![
        run,
        position,
        event.created_at,
        event.kind,
        event.author.map(Json),
        keys.seal_json(run.as_str(), &event.payload)?
    ])
}

pub(crate) async fn write_events(tx: &mut Transaction, rows: Vec<Vec<Param>>) -> Result<()> {
    tx.insert("INSERT INTO events (run_id, position, created_at, type, author, sealed_payload)", rows, "").await
}

pub(crate) async fn clear_events(tx: &mut Transaction, runs: &[&RunId]) -> Result<()> {
    if runs.is_empty() {
        return Ok(());
    }
    tx.execute(sql!("DELETE FROM events WHERE run_id IN ?", Param::list(runs.iter().copied()))).await
}
