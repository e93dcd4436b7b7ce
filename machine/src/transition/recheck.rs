//! Rules and conditions that read `now` are asked again before `pre_apply` passes. A node does that outside the
//! transaction, under a lease. Each one that now answers otherwise gets a new result.

use serde_json::json;

use super::{Effect, Flow, LEASE, Transition};
use crate::id::ResultId;
use crate::{Actor, AuditOperation, LogType, Recheck, RunStatus, Source, Stage, StageStatus, TaskResult};

/// After this many unfinished rechecks, all that reads `now` gets a new result.
const MAX_UNANSWERED: u32 = 5;
/// After this many rechecks that added results, the run fails.
const MAX_OBJECTIONS: u32 = 10;

#[derive(Debug, Clone)]
pub enum Rechecked {
    StillGoing,
    /// These results would not end now as they did.
    Changed(Vec<ResultId>),
    /// It could not be done, so each that reads `now` may have changed.
    Unknown,
}

impl Transition<'_, '_> {
    /// With every result of `pre_apply` clear: passes it, or starts a recheck. False while one is under way.
    pub(super) fn finish_pre_apply(&mut self) -> bool {
        if !self.state.latest_answers().into_iter().any(TaskResult::hangs_on_now) {
            self.end_stage(Stage::PreApply, StageStatus::Passed);
            return true;
        }
        if self.state.run.recheck_at().is_none() {
            self.start_recheck();
        }
        false
    }

    fn start_recheck(&mut self) {
        let recheck = self.state.run.progress.recheck.get_or_insert_default();
        recheck.leased_until = Some(self.world.now + LEASE);
        (recheck.attempts, recheck.unanswered) = (recheck.attempts + 1, recheck.unanswered + 1);
        self.effects.push(Effect::Recheck { attempt: recheck.attempts });
    }

    /// Starts again if the lease has run out.
    pub(super) fn tick_recheck(&mut self) -> Flow {
        let is_due = |recheck: &Recheck| recheck.leased_until.is_some_and(|until| until <= self.world.now);
        let Some(recheck) = self.state.run.progress.recheck.filter(is_due) else { return Ok(()) };
        self.need_all()?;
        if recheck.unanswered >= MAX_UNANSWERED {
            return self.rechecked(recheck.attempts, &Rechecked::Unknown);
        }
        self.start_recheck();
        Ok(())
    }

    pub(super) fn rechecked(&mut self, attempt: u32, answer: &Rechecked) -> Flow {
        let is_awaited = |recheck: &Recheck| recheck.attempts == attempt && recheck.leased_until.is_some();
        let Some(recheck) = self.state.run.progress.recheck.filter(is_awaited) else { return Ok(()) };
        if matches!(answer, Rechecked::StillGoing) {
            self.state.run.progress.recheck = Some(Recheck { leased_until: Some(self.world.now + LEASE), ..recheck });
            return Ok(());
        }
        self.need_all()?;
        let has_changed = |result: &&TaskResult| match answer {
            Rechecked::Changed(ids) => ids.contains(&result.id),
            _ => result.hangs_on_now(),
        };
        let changed: Vec<_> = self.state.latest_answers().into_iter().filter(has_changed).cloned().collect();
        let objections = recheck.objections + u32::from(!changed.is_empty());
        self.state.run.progress.recheck = Some(Recheck { leased_until: None, unanswered: 0, objections, ..recheck });
        if objections > MAX_OBJECTIONS {
            let reason = format!("rules or conditions that read `now` gave another answer {objections} times");
            return self.stop(RunStatus::Failed, &reason, &Actor::system(Source::System), AuditOperation::RunFinish);
        }
        let ids: Vec<_> = changed.iter().map(|result| &result.id).collect();
        self.log(LogType::RunRechecked, json!({ "changed_result_ids": ids }));
        match changed.is_empty() {
            true => self.end_stage(Stage::PreApply, StageStatus::Passed),
            false => self.ask_again(&changed),
        }
        self.settle()
    }

    /// Adds a result for each at the end of `pre_apply`, in batches that keep their order.
    fn ask_again(&mut self, changed: &[TaskResult]) {
        let own = self.state.results.iter().filter(|result| result.stage == Stage::PreApply);
        let mut next =
            own.map(|last| (last.priority.saturating_add(1), last.progress.batch + 1)).max().unwrap_or_default();
        for batch in changed.chunk_by(|a, b| a.place() == b.place()) {
            for old in batch {
                let new = self.add_result_like(old, old.run_task.clone(), Stage::PreApply, next);
                (new.progress.first_asked_at, new.progress.unseen) = (Some(old.place()), Vec::new());
            }
            next = (next.0.saturating_add(1), next.1 + 1);
        }
    }
}
