//! Results as rows.

use runtask_machine::id::{ResultId, RunId};
use runtask_machine::{Error, Report, Result, Run, TaskResult, json};

use super::run::{RUN_COLUMNS, read_run};
use crate::ledger::Ledger;
use crate::store::{Keyring, Row, Transaction};

/// Named so that they can stand beside a run's columns in one row.
pub(crate) const RESULT_COLUMNS: &str = "results.id AS result_id, results.run_id, results.position, results.stage, results.priority, \
    results.enforcement_level, results.run_task, results.status AS result_status, results.deliver_at, \
    results.progress AS result_progress, results.sealed_report";

pub(crate) fn read_result(row: &Row, keys: &Keyring) -> Result<TaskResult> {
    let id: ResultId = row.get("result_id")?;
    let lost = |error: Error| {
        tracing::error!(result = %id, %error, "cannot read a stored report");
        let message = "Its stored report cannot be read, so its message, decisions and waivers are not shown.";
        Report { message: Some(message.to_owned()), is_unreadable: true, ..Report::default() }
    };
    let report = row
        .optional::<Vec<u8>>("sealed_report")?
        .map(|sealed| keys.open_json(id.as_str(), &sealed).unwrap_or_else(lost));
    Ok(TaskResult {
        id,
        position: row.get("position")?,
        stage: row.get("stage")?,
        priority: row.get("priority")?,
        enforcement: row.get("enforcement_level")?,
        run_task: row.json("run_task")?,
        status: row.get("result_status")?,
        deliver_at: row.optional("deliver_at")?,
        progress: row.json("result_progress")?,
        report: report.unwrap_or_default(),
    })
}

/// Inserts the new ones and updates the rest. A report that could not be read is sent as no bytes, which leaves the
/// stored one as it is.
pub(crate) async fn write_results(
    tx: &mut Transaction,
    keys: &Keyring,
    results: &[(&RunId, &TaskResult)],
) -> Result<()> {
    let rows = results.iter().map(|(run_id, result)| {
        let report = match &result.report {
            report if report.is_unreadable => Some(Vec::new()),
            report => (*report != Report::default()).then(|| keys.seal_json(result.id.as_str(), report)).transpose()?,
        };
        Ok(params![
            result.id,
            run_id,
            result.position,
            result.stage,
            result.priority,
            result.enforcement,
            json::write(&result.run_task)?,
            result.status,
            result.due_at(),
            result.deliver_at,
            result.live_issue().map(|issue| issue.application_id),
            result.live_issue().map(|issue| issue.epoch),
            json::write(&result.progress)?,
            report,
        ])
    });
    tx.insert(
        "INSERT INTO results (id, run_id, position, stage, priority, enforcement_level, run_task, status, due_at,
             deliver_at, application_id, token_epoch, progress, sealed_report)",
        rows.collect::<Result<_>>()?,
        "ON CONFLICT (id) DO UPDATE SET status = excluded.status, due_at = excluded.due_at,
             priority = excluded.priority, enforcement_level = excluded.enforcement_level,
             deliver_at = excluded.deliver_at, application_id = excluded.application_id,
             token_epoch = excluded.token_epoch, progress = excluded.progress,
             sealed_report = CASE WHEN length(excluded.sealed_report) = 0 THEN results.sealed_report
                 ELSE excluded.sealed_report END",
    )
    .await
}

impl Ledger {
    /// In any organization: the caller must check whose it is.
    pub(crate) async fn result_with_run(&self, id: &ResultId) -> Result<Option<(Run, TaskResult)>> {
        let columns = sql!("SELECT").then(sql!(RUN_COLUMNS)).then(sql!(",")).then(sql!(RESULT_COLUMNS));
        let query = columns.then(sql!("FROM results JOIN runs ON runs.id = results.run_id WHERE results.id = ?", id));
        self.store
            .read()
            .optional(query)
            .await?
            .map(|row| Ok((read_run(&row)?, read_result(&row, &self.store.keys)?)))
            .transpose()
    }
}
