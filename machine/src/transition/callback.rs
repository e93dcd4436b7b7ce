//! Callbacks: heartbeats and verdicts.

use serde_json::json;

use super::{Effect, Flow, Transition};
use crate::{CallbackStatus, Error, LogType, OutcomesSummary, ResultStatus, RunTaskKind, shorten};

/// A receiver in a loop must not fill the log.
const MAX_LOGGED_REFUSALS: u32 = 20;

#[derive(Debug, Clone)]
pub struct Callback {
    pub status: CallbackStatus,
    pub message: Option<String>,
    pub url: Option<String>,
    /// Of its outcomes, those that the result does not have yet.
    pub new_outcomes: OutcomesSummary,
}

impl Transition<'_, '_> {
    pub(super) fn callback(&mut self, index: usize, callback: &Callback) -> Flow {
        self.expire_result(index)?;
        // Its token was good when the request began, which a slow upload can make long ago.
        self.check_application(index)?;
        let status = match callback.status {
            CallbackStatus::Running => ResultStatus::Running,
            CallbackStatus::Passed => ResultStatus::Passed,
            CallbackStatus::Failed => ResultStatus::Failed,
        };
        match self.state.results[index].run_task.kind() {
            RunTaskKind::Webhook => {}
            RunTaskKind::Approval => return Err(Error::forbidden("people decide an approval").into()),
            RunTaskKind::Policy => return Err(Error::forbidden("its rules decide a policy").into()),
        }
        match self.state.results[index].status {
            _ if self.state.results[index].awaits_conditions() => {
                return Err(Error::conflict("the result has not started").into());
            }
            ResultStatus::Running => {}
            present if present == status => return Ok(()),
            present => {
                let why = format!("the result is {present} already, so it cannot become {status}");
                self.note_refusal(index, &why);
                return Err(Error::conflict(why).into());
            }
        }

        self.mark_delivered(index);
        let result = &mut self.state.results[index];
        result.progress.heard_at = Some(self.world.now);
        result.report.url = callback.url.clone().or(result.report.url.take());
        let has_outcomes = callback.new_outcomes.total > 0;
        if has_outcomes {
            result.progress.outcomes.add(callback.new_outcomes);
            self.effects.push(Effect::KeepOutcomes);
        }
        if status.is_final() {
            // "Scanning…" must not stand beside a verdict that came without words.
            result.report.message.clone_from(&callback.message);
            return self.conclude(index, status, None);
        }
        let has_news = callback.message.is_some() && callback.message != result.report.message;
        if has_news {
            result.report.message.clone_from(&callback.message);
        }
        if (has_news || has_outcomes) && !self.log_is_full() {
            self.log_result(LogType::ResultProgress, index, json!({ "message": callback.message }));
        }
        Ok(())
    }

    pub(super) fn note_refusal(&mut self, index: usize, why: &str) {
        let refused = &mut self.state.results[index].progress.refused_callbacks;
        if *refused < MAX_LOGGED_REFUSALS && self.state.run.progress.purged_at.is_none() {
            *refused += 1;
            self.log_result(LogType::CallbackRefused, index, json!({ "reason": shorten(why, 1_000) }));
        }
    }
}
