//! Tells a Slack-compatible incoming webhook that an approval has opened.

use std::time::Duration;

use runtask_machine::{Attempt, Command, Failure, Result};
use secrecy::ExposeSecret;
use serde_json::json;

use super::Checks;
use crate::catalog::notification_url_of;
use crate::ledger::Notification;
use crate::store::{Job, Setback, sha256};

/// How soon a job looks again at a channel that is paused, since its URL may be changed meanwhile.
const LOOK_AGAIN: Duration = Duration::from_secs(600);

impl Checks {
    /// `failures` counts the attempts before this one. One that fails goes into the run's log.
    pub(crate) async fn notify(&self, notification: &Notification, failures: u32) -> Result<(), Setback> {
        let Notification { run_id, result_id, run_task_id, text } = notification;
        if !self.ledger.is_awaited(result_id).await? {
            return Ok(());
        }
        let Some(url) = notification_url_of(&self.store, run_task_id).await? else { return Ok(()) };
        // A wait that the channel asks for holds for every message to it.
        let channel = format!("channel {}", hex::encode(sha256(url.expose_secret().as_bytes())));
        if let Some(until) = self.store.paused_until(&channel).await? {
            return Err(Setback::NotBefore(until.min(self.store.clock.now() + LOOK_AGAIN)));
        }
        let change_set = self.ledger.change_sets.of(&self.ledger.reload(run_id).await?).await?;
        let text = change_set.map_or_else(|| text.clone(), |set| notification.led_by(&set));
        let sent = self.webhooks.post_unsigned(url.expose_secret(), json!({ "text": text }).to_string()).await;
        let Err(failure) = sent else { return Ok(()) };
        if let Some(wait) = failure.retry_after.filter(|_| failure.is_retryable) {
            self.store.pause(&channel, wait).await?;
        }

        // A reply may repeat the URL, which is the credential.
        let cause = failure.http_status.map_or(failure.error, |status| format!("status {status}"));
        let (error, is_retryable) = (format!("the channel was not told: {cause}"), failure.is_retryable);
        let why = format!("{}: {error}", notification.lane());
        let attempt = Attempt::Failed(Failure { error, ..failure });
        self.ledger
            .committer
            .submit(run_id, Command::Delivery { result: result_id.clone(), number: failures + 1, attempt })
            .await?;
        Err(if is_retryable { Setback::TryAgain(why) } else { Setback::GiveUp(why) })
    }
}
