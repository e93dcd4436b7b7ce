//! Sends the verification request.

use std::time::Instant;

use runtask_machine::{Error, KindSettings, Result, Snapshot, json};
use runtask_wire::{Verification, verification};

use super::WebhookSender;
use super::client::Request;
use crate::catalog::hmac_key_of;
use crate::store::Echoes;

impl WebhookSender {
    pub(crate) async fn verify_endpoint(&self, run_task: &Snapshot) -> Result<Verification> {
        let url = match &run_task.settings {
            KindSettings::Webhook(webhook) => &webhook.endpoint_url,
            KindSettings::Approval(_) => return Err(Error::conflict("an approval has no endpoint to test")),
            KindSettings::Policy(_) => {
                return Err(Error::conflict("a policy has no endpoint to test; try its rules on a run"));
            }
        };
        let webhook = verification(&self.public_url, run_task.timeout_seconds);
        let request = Request::signed(
            json::write(&webhook)?,
            hmac_key_of(run_task, &self.store.keys)?.as_ref(),
            Echoes::default(),
        );
        let started = Instant::now();
        let answer = self.client.post(url, request).await;
        let duration_ms = started.elapsed().as_millis() as u64;
        Ok(match answer {
            Ok(reply) => Verification {
                ok: reply.is_success(),
                status: Some(reply.status.as_u16()),
                duration_ms,
                body: reply.excerpt.clone(),
                error: (!reply.is_success()).then(|| reply.into_failure().error),
            },
            Err(failure) => {
                Verification { ok: false, status: None, duration_ms, body: String::new(), error: Some(failure.error) }
            }
        })
    }
}
