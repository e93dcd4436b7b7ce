//! What happens when time passes.

use serde_json::json;

use super::{Effect, Flow, Transition};
use crate::{Actor, AuditOperation, LogType, ResultStatus, RunStatus, RunTaskKind, Source, Time};

impl Transition<'_, '_> {
    pub(super) fn tick(&mut self, index: usize) -> Flow {
        self.expire_result(index)?;
        self.check_application(index)?;
        if self.state.results[index].run_task.is_approval() && self.state.results[index].status == ResultStatus::Running
        {
            self.count_approvals(index)?;
            self.settle()?;
        }
        if self.state.results[index].deliver_at.is_some_and(|at| at <= self.world.now) {
            // The webhook lists prior results.
            if self.state.results[index].progress.batch > 0 {
                self.need_all()?;
            }
            self.send(index)?;
            self.settle()?;
        }
        Ok(())
    }

    pub(super) fn expire_result(&mut self, index: usize) -> Flow {
        let result = &self.state.results[index];
        let Some(deadline) = result.deadline().filter(|deadline| *deadline <= self.world.now) else { return Ok(()) };
        let (silence, total) = (result.run_task.timeout_seconds, result.run_task.max_run_seconds);
        let reason = match result.run_task.kind() {
            RunTaskKind::Approval => format!("Not approved by {deadline}"),
            RunTaskKind::Policy => format!("The rules were not evaluated within {silence} s (timeout_seconds)"),
            RunTaskKind::Webhook if result.progress.delivered_at.is_none() => {
                format!("The webhook was not accepted within {silence} s (timeout_seconds)")
            }
            RunTaskKind::Webhook if result.ends_at() == Some(deadline) => {
                format!("No verdict within {total} s (max_run_seconds)")
            }
            RunTaskKind::Webhook => format!("No callback for {silence} s (timeout_seconds)"),
        };
        self.conclude(index, ResultStatus::Timeout, Some(reason))
    }

    pub(super) fn purge(&mut self, ended_before: Time) {
        if self.state.run.retained_since().is_none_or(|since| since >= ended_before) {
            return;
        }
        let progress = &mut self.state.run.progress;
        progress.purged_at = Some(self.world.now);
        let documents = [&progress.plan, &progress.configuration].into_iter().flatten();
        self.effects
            .extend(documents.map(|document| Effect::ReleaseDocument(document.id.clone())).chain([Effect::ClearLog]));
        self.log(LogType::RunPurged, json!({}));
        self.audit_run(&Actor::system(Source::System), AuditOperation::RunPurge, json!({ "purged": true }), json!({}));
    }

    pub(super) fn expire_run(&mut self) -> Flow {
        match self.state.run.expires_at {
            Some(expires_at) if expires_at <= self.world.now => {
                let reason = format!("nobody advanced the run by {expires_at}");
                self.stop(RunStatus::Canceled, &reason, &Actor::system(Source::System), AuditOperation::RunCancel)
            }
            _ => Ok(()),
        }
    }
}
