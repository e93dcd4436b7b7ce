//! When a webhook is sent, sent again, or given up.

use std::time::Duration;

use serde_json::json;

use super::{Effect, Flow, Transition};
use crate::{LogType, ResultStatus, RunTaskKind};

/// How long a node has the sending of a webhook before any node may send it again. It renews
/// this while the receiver takes its time.
pub const LEASE: Duration = Duration::from_secs(9);
const LONGEST_BACKOFF: Duration = Duration::from_secs(60);

#[derive(Debug, Clone)]
pub enum Attempt {
    StillSending,
    Delivered,
    Failed(Failure),
}

#[derive(Debug, Clone)]
pub struct Failure {
    /// With the start of the reply, if there was one.
    pub error: String,
    pub http_status: Option<u16>,
    pub is_retryable: bool,
    pub retry_after: Option<Duration>,
    /// Scales the wait before the next attempt, in percent.
    pub jitter: u32,
}

impl Transition<'_, '_> {
    /// Sends the webhook, or does what stands in for that.
    pub(super) fn send(&mut self, index: usize) -> Flow {
        let result = &mut self.state.results[index];
        match result.run_task.kind() {
            _ if result.awaits_conditions() => return self.ask_for_evaluation(index),
            RunTaskKind::Policy => return self.ask_for_evaluation(index),
            RunTaskKind::Approval => {
                self.announce_approval(index);
                return Ok(());
            }
            RunTaskKind::Webhook => {}
        }
        result.deliver_at = Some(self.world.now + LEASE);
        result.progress.attempts += 1;
        result.progress.sending = true;
        self.effects.push(Effect::Deliver { result: result.id.clone(), attempt: result.progress.attempts });
        Ok(())
    }

    pub(super) fn mark_delivered(&mut self, index: usize) {
        let result = &mut self.state.results[index];
        result.deliver_at = None;
        result.progress.delivered_at.get_or_insert(self.world.now);
    }

    pub(super) fn delivery(&mut self, index: usize, number: u32, attempt: &Attempt) -> Flow {
        let result = &mut self.state.results[index];
        let is_awaited = result.deliver_at.is_some() && !result.awaits_conditions() && !result.run_task.is_policy();
        let is_current = is_awaited && result.progress.sending && result.progress.attempts == number;
        match attempt {
            Attempt::StillSending if is_current => result.deliver_at = Some(self.world.now + LEASE),
            Attempt::Delivered if is_awaited => self.mark_delivered(index),
            Attempt::Failed(failure) => {
                let payload = json!({ "attempt": number, "http_status": failure.http_status, "error": failure.error });
                self.log_result(LogType::DeliveryFailed, index, payload);
                // Otherwise a callback or another attempt has overtaken it.
                if is_current {
                    return self.retry_or_give_up(index, failure);
                }
            }
            Attempt::StillSending | Attempt::Delivered => {}
        }
        Ok(())
    }

    fn retry_or_give_up(&mut self, index: usize, failure: &Failure) -> Flow {
        let now = self.world.now;
        let result = &mut self.state.results[index];
        result.progress.sending = false;
        result.progress.failures += 1;
        result.report.delivery_error = Some(failure.error.clone());
        let failures = result.progress.failures;
        let asked = failure.retry_after.unwrap_or_default();
        let reason = if !failure.is_retryable {
            "The webhook could not be delivered".to_owned()
        } else if failures >= result.run_task.max_attempts {
            format!("The webhook could not be delivered in {failures} attempt{}", if failures == 1 { "" } else { "s" })
        } else if !asked.is_zero() && result.deadline().is_some_and(|deadline| now + asked >= deadline) {
            format!(
                "The endpoint asked to be tried again in {} s, which is past the result's time limit",
                asked.as_secs()
            )
        } else {
            let backoff = Duration::from_secs(2u64.saturating_pow(failures - 1)).min(LONGEST_BACKOFF);
            result.deliver_at = Some(now + asked.max(backoff * failure.jitter / 100));
            return Ok(());
        };
        // Sent again on request, after it had arrived: the run task may well be working on the first.
        if result.progress.delivered_at.is_some() {
            result.deliver_at = None;
            return Ok(());
        }
        self.conclude(index, ResultStatus::Error, Some(reason))
    }
}
