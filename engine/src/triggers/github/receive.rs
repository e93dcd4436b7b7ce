//! Takes an event from GitHub: checks it, follows renames and installations, and queues its triggers.
//!
//! Payloads vary more than their documentation says, so nothing in one is required. Titles are never
//! stored, and a comment only if it holds a command.

use aws_lc_rs::hmac;
use runtask_machine::{Actor, Error, Result, Source};
use runtask_wire::EventReceipt;
use secrecy::ExposeSecret;
use serde_json::Value;

use super::event::{EventKind, VerifiedEvent};
use crate::field;
use crate::forge::{read_account, read_id};
use crate::identity::{Change, note_installation, organization_of, save_account, save_repository};
use crate::store::{Job, sha256, write_jobs};
use crate::triggers::Triggers;

pub const MAX_EVENT_BYTES: usize = 25 << 20;

/// The signature of a request whose body has not been read yet.
pub struct Signature(Vec<u8>);

pub struct GithubEvent {
    /// `X-GitHub-Event`
    pub name: String,
    /// `X-GitHub-Delivery`
    pub delivery_id: Option<String>,
    pub body: Vec<u8>,
}

fn bad_signature() -> Error {
    Error::unauthenticated(
        "X-Hub-Signature-256 is missing or does not match the server's RUNTASK_GITHUB_WEBHOOK_SECRET",
    )
}

impl Triggers {
    /// With no secret set, everything is refused.
    pub fn github_signature(&self, header: Option<&str>) -> Result<Signature> {
        let signature = header.and_then(|header| hex::decode(header.strip_prefix("sha256=")?).ok());
        signature.filter(|_| self.forges.github.webhook_secret().is_some()).map(Signature).ok_or_else(bad_signature)
    }

    /// Answers once whatever the event sets in motion is on disk.
    pub async fn receive_github_event(&self, signature: Signature, event: GithubEvent) -> Result<EventReceipt> {
        let GithubEvent { name, delivery_id, body } = event;
        let secret = self.forges.github.webhook_secret().cloned().ok_or_else(bad_signature)?;
        let read = self.store.compute(body.len(), move || {
            hmac::verify(&hmac::Key::new(hmac::HMAC_SHA256, secret.expose_secret().as_bytes()), &body, &signature.0)
                .map_err(|_| bad_signature())?;
            let form = body
                .trim_ascii_start()
                .starts_with(b"payload=")
                .then(|| form_urlencoded::parse(&body).next())
                .flatten();
            let text = form.map_or_else(|| String::from_utf8_lossy(&body), |(_, payload)| payload);
            let payload = serde_json::from_str(&runtask_plan::json::compact(&text)?);
            Ok((
                payload.map_err(|error| Error::unreadable(format!("the payload is not JSON: {error}")))?,
                hex::encode(sha256(&body)),
            ))
        });
        let (payload, digest): (Value, _) = read.await?;
        field::name("X-GitHub-Event", &name)?;
        let delivery_id = delivery_id.filter(|id| !id.is_empty()).unwrap_or(digest);
        field::name("X-GitHub-Delivery", &delivery_id)?;
        let organization_id = organization_of(&mut self.store.read(), read_id(&payload["installation"]["id"])).await?;
        Ok(EventReceipt {
            status: self
                .take_event(&VerifiedEvent {
                    kind: EventKind::of(&name, &payload),
                    name,
                    delivery_id,
                    organization_id,
                    payload,
                })
                .await?,
        })
    }

    async fn take_event(&self, event: &VerifiedEvent) -> Result<&'static str> {
        let trigger = self.match_triggers(event).await?;
        // Most events tell us nothing new, and cost no write.
        if trigger.is_none() && !event.changes_anything(&mut self.store.read()).await? {
            return Ok("ignored");
        }
        let (mut tx, now, organization_id) =
            (self.store.begin().await?, self.store.clock.now(), &event.organization_id);
        let mut change = Change::begin(&mut tx, organization_id.clone(), Actor::system(Source::Github), now).await?;
        let sender = read_account(&event.payload["sender"]);
        for account in sender.iter().chain(trigger.iter().flat_map(|trigger| &trigger.actor)) {
            save_account(change.tx, organization_id, account).await?;
        }
        let record = sql!(
            "INSERT INTO webhook_events (delivery_id, organization_id, event_type, sender_github_id, comment_id, received_at)
             VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING RETURNING delivery_id",
            event.delivery_id,
            organization_id,
            event.name,
            sender.map(|sender| sender.id),
            trigger.as_ref().and_then(|trigger| trigger.comment_key()),
            now,
        );
        if change.tx.optional(record).await?.is_none() {
            return Ok("duplicate");
        }

        if let Some(id) = event.installation_id() {
            note_installation(&mut change, id).await?;
        }
        for (before, after) in event.changes(change.tx).await? {
            save_repository(&mut change, before.as_ref(), &after).await?;
        }
        let status = if trigger.is_some() { "queued" } else { "recorded" };
        let jobs = trigger.iter().map(|trigger| trigger.row(organization_id, &self.store.keys, now));
        write_jobs(&mut tx, jobs.collect::<Result<_>>()?).await?;
        tx.commit().await?;
        self.store.outbox.wake();
        Ok(status)
    }
}
