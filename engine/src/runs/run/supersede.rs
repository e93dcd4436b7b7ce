//! A new run cancels the older open runs that it replaces.

use runtask_machine::{Actor, Command, ErrorKind, Result, Run, Successor, json};

use super::access::VisibleRun;
use crate::identity::Caller;
use crate::runs::Runs;
use crate::runs::rows::{read_run, select_runs};
use crate::store::Sql;

/// How many open runs of the same pull request or branch are looked at, and how many of the workspace's latest runs.
const LOOKED_AT: u32 = 500;

/// A condition that every run in line with `run` meets, and few others. None if it has no pull request or branch.
fn perhaps_in_line(run: &Run) -> Result<Option<Sql>> {
    let vcs = &run.request.vcs;
    Ok(match (run.request.pr_number, vcs.pull_request_url.as_ref().or(vcs.branch.as_ref())) {
        (Some(number), _) => Some(sql!("pr_number = ?", number)),
        (None, Some(name)) => {
            // `_` matches any one character, and so also those that mean something else to `LIKE`.
            let pattern = format!("%{}%", json::write(name)?.replace(['%', '\\'], "_"));
            Some(sql!("pr_number IS NULL AND request LIKE ?", pattern))
        }
        (None, None) => None,
    })
}

impl Runs {
    /// The new run is committed, and stands whatever happens here. What is missed is left to the next one.
    pub(super) async fn supersede_older(&self, new: &Run, by: Actor, caller: Option<&Caller>) {
        if let Err(error) = self.try_to_supersede(new, by, caller).await {
            tracing::warn!(run = %new.id, %error, "cannot supersede the older runs");
        }
    }

    async fn try_to_supersede(&self, new: &Run, by: Actor, caller: Option<&Caller>) -> Result<()> {
        let commit = &new.request.vcs.commit_sha;
        let Some(in_line) = perhaps_in_line(new)? else { return Ok(()) };
        let open = in_line.then(sql!("AND status IN ('running', 'waiting') ORDER BY sequence"));
        let mut older = self.runs_before(new, open).await?;
        // Where the commit has been run before, this is an old job again, and later commits stay.
        if commit.is_some() && !older.is_empty() {
            let latest = self.runs_before(new, sql!("TRUE ORDER BY created_at DESC, sequence")).await?;
            let first = latest.iter().rposition(|run| run.request.vcs.commit_sha == *commit).unwrap_or(0);
            older.retain(|run| {
                run.request.vcs.commit_sha == *commit || latest[..first].iter().all(|later| later.id != run.id)
            });
        }
        let successor = Successor {
            run_id: new.id.clone(),
            is_speculative: new.request.is_speculative,
            commit_sha: commit.clone(),
            by,
        };
        for run in older {
            if self.may_supersede(new, &run, caller).await? {
                match self.committer.submit(&run.id, Command::Supersede(successor.clone())).await {
                    Err(error) if error.kind() != ErrorKind::Conflict => return Err(error),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// Those of the same workflow and the same pull request or branch, newest first.
    async fn runs_before(&self, new: &Run, which_in_order: Sql) -> Result<Vec<Run>> {
        let earlier = sql!(
            "workspace_id = ? AND sequence < (SELECT own.sequence FROM runs AS own WHERE own.id = ?) AND",
            new.workspace_id,
            new.id
        );
        let query = select_runs(earlier).then(which_in_order).then(sql!("DESC LIMIT ?", LOOKED_AT));
        let mut runs = self.store.read().list(query, read_run).await?;
        let workflow = |run: &Run| run.request.workflow.as_ref().map(|workflow| workflow.id.clone());
        runs.retain(|run| run.is_in_line_with(new) && workflow(run) == workflow(new));
        Ok(runs)
    }

    async fn may_supersede(&self, new: &Run, older: &Run, caller: Option<&Caller>) -> Result<bool> {
        let is_same_asker = |run: &Run| run.request.origin.event.as_ref().and(run.request.origin.person());
        // Many pipelines share a user, and a job's word for its pull request and its address is not checked.
        let line = |run: &Run| run.request.origin.job.as_ref().map(|job| job.line());
        let is_own_line = line(new).is_none() || line(new) == line(older);
        if (new.initiator_id.is_some() && new.initiator_id == older.initiator_id && is_own_line)
            || is_same_asker(new).is_some_and(|person| Some(person) == older.request.origin.person())
        {
            return Ok(true);
        }
        let Some(caller) = caller else { return Ok(false) };
        match self.open_run(caller.clone(), &older.id).await.and_then(VisibleRun::into_own) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::Forbidden) => Ok(false),
            own => own.map(|_| true),
        }
    }
}
