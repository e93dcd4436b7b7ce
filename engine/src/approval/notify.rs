//! Tells a Slack-compatible incoming webhook that an approval has opened.

use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::id::{ResultId, RunTaskId};
use crate::machine::{Run, TaskResult};
use crate::outbox::Setback;
use crate::{Engine, Result, run_task};

/// Stored as JSON.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Notification {
    result_id: ResultId,
    run_task_id: RunTaskId,
    /// In base64.
    sealed_url: String,
    text: String,
}

impl Notification {
    /// It names no finding and no change: a channel has more readers than the approval has approvers.
    pub(crate) fn of(run: &Run, result: &TaskResult, public_url: &str) -> Option<Self> {
        // In Slack, `<!channel>` and `<url|words>` are commands.
        let plain = |text: &str| text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        let asker = run.request.origin.actor.as_ref().map_or(&run.request.created_by, |actor| &actor.login);
        let text = format!(
            "{} is waiting for approval in {}, asked by {}: {public_url}/approvals/{}",
            plain(&result.run_task.name),
            run.progress.workspace_name,
            plain(asker),
            result.id,
        );
        let sealed_url = result.run_task.sealed_notification_url.clone()?;
        Some(Self { result_id: result.id.clone(), run_task_id: result.run_task.id.clone(), sealed_url, text })
    }

    pub(crate) fn lane(&self) -> String {
        format!("approval {}", self.result_id)
    }
}

impl Engine {
    pub(crate) async fn notify(&self, notification: &Notification) -> Result<(), Setback> {
        if !self
            .store
            .read()
            .exists(sql!("SELECT user_id FROM awaited_approvals WHERE result_id = ?", notification.result_id))
            .await?
        {
            return Ok(());
        }
        let url = run_task::open_secret(&self.keys, &notification.run_task_id, &notification.sealed_url)?;
        self.courier.post_unsigned(url.expose_secret(), json!({ "text": notification.text }).to_string()).await.map_err(
            |failure| {
                // A reply may repeat the URL, which is the credential.
                let why = format!(
                    "{} was not announced: {}",
                    notification.lane(),
                    failure.http_status.map_or(failure.error, |status| format!("status {status}"))
                );
                if failure.is_retryable { Setback::TryAgain(why) } else { Setback::GiveUp(why) }
            },
        )
    }
}
