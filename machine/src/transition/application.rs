//! Applications' tokens: issuing one as a batch starts, and ending its result when it stops holding.

use serde_json::json;

use super::{Flow, Transition};
use crate::{
    Actor, ApplicationId, AuditOperation, Error, HiddenValues, LogType, Result, ResultStatus, Source, Standing,
};

/// A run task in a loop must not fill the log and the audit trail.
const MAX_READS: u32 = 1_000;

impl<'w> Transition<'_, 'w> {
    fn standing(&self, id: ApplicationId) -> Flow<Result<&'w Standing, String>> {
        let standing = self.setup()?.and_then(|setup| setup.applications.get(&id));
        Ok(standing.ok_or_else(|| format!("The application {id} no longer exists")))
    }

    /// Fixes the terms of the result's token, or says why it gets none.
    pub(super) fn issue_token(&mut self, index: usize) -> Flow<Result<(), String>> {
        if self.state.results[index].run_task.is_withdrawn {
            return Ok(Err("The run task has been deleted or disabled".to_owned()));
        }
        let Some(id) = self.state.results[index].run_task.settings.application_id() else { return Ok(Ok(())) };
        let issue = self.standing(id)?.and_then(|standing| standing.issue(self.world.now));
        Ok(issue.map(|issue| self.state.results[index].progress.issue = Some(issue)))
    }

    pub(super) fn check_application(&mut self, index: usize) -> Flow {
        let Some(issue) = self.state.results[index].live_issue() else { return Ok(()) };
        match self.standing(issue.application_id)?.and_then(|standing| standing.honours(issue, self.world.now)) {
            Ok(()) => Ok(()),
            Err(reason) => self.conclude(index, ResultStatus::Error, Some(reason)),
        }
    }

    /// Puts on record that a run task is about to be given something.
    pub(super) fn note_read(
        &mut self,
        index: usize,
        what: &str,
        view: Option<&str>,
        hidden: Option<&HiddenValues>,
    ) -> Flow {
        self.check_running(index)?;
        let result = &mut self.state.results[index];
        if result.progress.reads >= MAX_READS {
            return Err(Error::too_many(format!(
                "a result may read the plan, state, variables and key {MAX_READS} times"
            ))
            .into());
        }
        result.progress.reads += 1;
        let mut details =
            json!({ "data": what, "view": view, "application_id": result.run_task.settings.application_id() });
        if let Some(hidden) = hidden {
            result.report.hidden_values = Some(hidden.clone());
            details["hidden_values"] = hidden.count.into();
        }
        self.log_result(LogType::DataRead, index, details.clone());
        self.audit_result(&Actor::system(Source::Api), AuditOperation::ResultDataRead, index, json!({}), details);
        Ok(())
    }

    /// The token was checked before this transaction, and the result may have ended since.
    pub(super) fn check_running(&mut self, index: usize) -> Flow {
        self.expire_result(index)?;
        match self.state.results[index].status {
            ResultStatus::Running => Ok(()),
            status => Err(status.token_is_spent().into()),
        }
    }
}
