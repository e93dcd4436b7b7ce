//! Runs as rows.

use std::collections::HashMap;

use runtask_machine::id::RunId;
use runtask_machine::{Error, Result, Run, State, TaskResult, json};

use super::group::{group_comments_on, group_commit, group_key};
use super::result::{RESULT_COLUMNS, read_result};
use crate::identity::pipeline_key;
use crate::ledger::Ledger;
use crate::store::{Connection, Keyring, Param, Row, Sql, Transaction};

pub(crate) const RUN_COLUMNS: &str = "runs.sequence, runs.id, runs.organization_id, runs.workspace_id, runs.initiator_id, \
    runs.trigger_type, runs.idempotency_key, runs.created_at, runs.request, runs.status, runs.expires_at, runs.progress";

/// `SELECT … FROM runs WHERE condition`. For a user's request, start from the visibility rule instead.
pub(crate) fn select_runs(condition: Sql) -> Sql {
    sql!("SELECT").then(sql!(RUN_COLUMNS)).then(sql!("FROM runs WHERE")).then(condition)
}

pub(crate) fn read_run(row: &Row) -> Result<Run> {
    Ok(Run {
        id: row.get("id")?,
        organization_id: row.get("organization_id")?,
        workspace_id: row.get("workspace_id")?,
        initiator_id: row.optional("initiator_id")?,
        trigger_type: row.get("trigger_type")?,
        idempotency_key: row.optional("idempotency_key")?,
        created_at: row.get("created_at")?,
        request: row.json("request")?,
        status: row.get("status")?,
        expires_at: row.optional("expires_at")?,
        progress: row.json("progress")?,
    })
}

/// Inserts the new ones and updates the rest.
pub(crate) async fn write_runs(tx: &mut Transaction, runs: &[&Run]) -> Result<()> {
    let rows = runs.iter().map(|run| {
        let (request, origin) = (&run.request, &run.request.origin);
        Ok(params![
            run.id,
            run.organization_id,
            run.workspace_id,
            run.request.workflow.as_ref().map(|used| used.id.clone()),
            run.initiator_id,
            origin.initiator.as_ref().map(|initiator| initiator.id),
            origin.actor.as_ref().map(|actor| actor.id),
            origin.person().is_some(),
            request.repository.as_ref().map(|repository| repository.id),
            origin.installation_id,
            origin.event.as_ref().map(|event| event.delivery_id.clone()),
            request.issue_number,
            request.pr_number,
            run.trigger_type,
            run.idempotency_key,
            run.created_at,
            json::write(&run.request)?,
            run.status,
            run.expires_at,
            run.retained_since(),
            json::write(&run.progress)?,
            run.status_sha().map(str::to_ascii_lowercase),
            pipeline_of(run),
            request.group.as_ref().map(|group| group.name.clone()),
            group_key(run),
            request.group.as_ref().map(|_| group_commit(run)),
            group_comments_on(run),
            run.recheck_at(),
            line_of(run).unwrap_or_default()
        ])
    });
    tx.insert(
        "INSERT INTO runs (id, organization_id, workspace_id, workflow_id, initiator_id, initiator_github_id,
             actor_github_id, actor_is_person, repository_id, installation_id, delivery_id, issue_number, pr_number,
             trigger_type, idempotency_key, created_at, request, status, expires_at, retained_since, progress, status_sha,
             pipeline, group_name, group_key, group_commit, group_comments_on, recheck_at, line)",
        rows.collect::<Result<_>>()?,
        "ON CONFLICT (id) DO UPDATE SET status = excluded.status, expires_at = excluded.expires_at,
         retained_since = excluded.retained_since, progress = excluded.progress, recheck_at = excluded.recheck_at,
            line = excluded.line",
    )
    .await
}

/// The results that meet `condition` (`run_id IN ?` or `id IN ?`), by run and position. A report that cannot be read is
/// marked, and the caller must see to that.
pub(crate) async fn load_results(
    connection: &mut Connection,
    keys: &Keyring,
    condition: &'static str,
    ids: Param,
) -> Result<HashMap<RunId, Vec<TaskResult>>> {
    let mut by_run = HashMap::<RunId, Vec<_>>::new();
    if matches!(&ids, Param::List(ids) if ids.is_empty()) {
        return Ok(by_run);
    }
    let query = sql!("SELECT").then(sql!(RESULT_COLUMNS)).then(sql!("FROM results WHERE")).then(sql!(condition, ids));
    for row in connection.all(query).await? {
        by_run.entry(row.get("run_id")?).or_default().push(read_result(&row, keys)?);
    }
    by_run.values_mut().for_each(|results| results.sort_by_key(|result| result.position));
    Ok(by_run)
}

impl Ledger {
    /// Reads a run again, for someone who was already allowed to see it.
    pub(crate) async fn reload(&self, id: &RunId) -> Result<Run> {
        read_run(&self.store.read().one(select_runs(sql!("id = ?", id))).await?)
    }

    pub(crate) async fn with_results(&self, run: Run) -> Result<State> {
        let state = self.all_with_results(vec![run]).await?.pop().ok_or_else(|| Error::no_such("run"))?;
        state.check_readable().map(|()| state)
    }

    /// For a list, which one report that cannot be read must not take away. Its result's message says so.
    pub(crate) async fn all_with_results(&self, runs: Vec<Run>) -> Result<Vec<State>> {
        let ids = Param::list(runs.iter().filter(|run| run.progress.result_count > 0).map(|run| &run.id));
        let mut by_run = load_results(&mut self.store.read(), &self.store.keys, "run_id IN ?", ids).await?;
        let state = |run: Run| {
            let mut results = by_run.remove(&run.id).unwrap_or_default();
            // A stage may have started since the run was read.
            results.truncate(run.progress.result_count as usize);
            State { run, results }
        };
        Ok(runs.into_iter().map(state).collect())
    }
}

/// What a run that has no pull request's number shares with those in line with it.
pub(crate) fn line_of(run: &Run) -> Option<&str> {
    let vcs = &run.request.vcs;
    vcs.pull_request_url.as_deref().or(vcs.branch.as_deref()).filter(|_| run.request.pr_number.is_none())
}

/// Of a run that a job with an ID token started.
pub(crate) fn pipeline_of(run: &Run) -> Option<String> {
    Some(pipeline_key(run.initiator_id.as_ref()?, run.request.origin.job.as_ref()?, run.request.is_speculative))
}
