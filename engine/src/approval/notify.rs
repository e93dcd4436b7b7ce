//! Tells a Slack-compatible incoming webhook that an approval has opened.

use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::id::{ResultId, RunId, RunTaskId};
use crate::machine::{Attempt, Command, Failure, Run, TaskResult};
use crate::outbox::Setback;
use crate::{Engine, Result};

/// Stored as JSON. The URL is looked up when it is sent, so that a wrong one can be mended.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Notification {
    run_id: RunId,
    result_id: ResultId,
    run_task_id: RunTaskId,
    text: String,
}

impl Notification {
    /// It names no finding and no change: a channel has more readers than the approval has approvers.
    pub(crate) fn of(run: &Run, result: &TaskResult, public_url: &str) -> Self {
        // In Slack, `<!channel>` and `<url|words>` are commands.
        let plain = |text: &str| text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        let text = format!(
            "{} is waiting for approval in {}, asked by {}: {public_url}/approvals/{}",
            plain(&result.run_task.name),
            run.progress.workspace_name,
            plain(run.first_asker().trim_start_matches('@')),
            result.id,
        );
        Self { run_id: run.id.clone(), result_id: result.id.clone(), run_task_id: result.run_task.id.clone(), text }
    }

    pub(crate) fn lane(&self) -> String {
        format!("approval {}", self.result_id)
    }
}

impl Engine {
    /// `failures` counts the attempts before this one. One that fails goes into the run's log.
    pub(crate) async fn notify(&self, notification: &Notification, failures: u32) -> Result<(), Setback> {
        let Notification { run_id, result_id, run_task_id, text } = notification;
        let still_wanted = sql!(
            "SELECT sealed_notification_url AS url FROM run_tasks WHERE id = ? AND sealed_notification_url IS NOT NULL
                 AND EXISTS (SELECT 1 FROM awaited_approvals WHERE result_id = ?)",
            run_task_id,
            result_id
        );
        let Some(row) = self.store.read().optional(still_wanted).await? else { return Ok(()) };
        let url = self.keys.open_secret(run_task_id.as_str(), &row.get::<Vec<u8>>("url")?)?;
        let sent = self.courier.post_unsigned(url.expose_secret(), json!({ "text": text }).to_string()).await;
        let Err(failure) = sent else { return Ok(()) };

        // A reply may repeat the URL, which is the credential.
        let cause = failure.http_status.map_or(failure.error, |status| format!("status {status}"));
        let (error, is_retryable) = (format!("the channel was not told: {cause}"), failure.is_retryable);
        let why = format!("{}: {error}", notification.lane());
        let attempt = Attempt::Failed(Failure { error, ..failure });
        self.submit(run_id, Command::Delivery { result: result_id.clone(), number: failures + 1, attempt }).await?;
        Err(if is_retryable { Setback::TryAgain(why) } else { Setback::GiveUp(why) })
    }
}
