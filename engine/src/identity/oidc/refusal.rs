//! Telling admins why a single sign-on was refused.

use runtask_machine::id::OrganizationId;
use runtask_machine::{Actor, AuditOperation, Entry, Error, Source, shorten};
use runtask_wire::field::MAX_MESSAGE;
use serde_json::json;

use super::SingleSignOn;
use super::callback::VerifiedPerson;
use crate::audit::{audit_row, write_audit_rows};
use crate::identity::pace::RefusalLevel;

impl SingleSignOn {
    /// Records that someone whom the provider signed in is not let in, and answers with what they are told.
    pub(crate) async fn refuse(&self, person: &VerifiedPerson, reason: String) -> Error {
        self.record_sign_in_refusal(&person.organization_id, RefusalLevel::Signed, &reason, Some(person)).await;
        Error::forbidden(reason)
    }

    /// The person's answer is the same whether or not this can be written.
    pub(super) async fn record_sign_in_refusal(
        &self,
        organization_id: &OrganizationId,
        level: RefusalLevel,
        reason: &str,
        person: Option<&VerifiedPerson>,
    ) {
        let (reason, now) = (shorten(reason, MAX_MESSAGE), self.store.clock.now());
        let Some(left_out) = self.refusals.take(Some(organization_id), level, now) else {
            return tracing::debug!(organization = %organization_id, "a single sign-on was refused: {reason}");
        };
        tracing::warn!(organization = %organization_id, "a single sign-on was refused: {reason}");
        let entry = Entry::new(&Actor::system(Source::Ui), AuditOperation::SessionRefuse, "none").details(json!({
            "reason": reason,
            "oidc_subject": person.map(|person| &person.subject),
            "email": person.and_then(|person| person.profile.email.as_ref()),
            "refusals_left_out": (left_out > 0).then_some(left_out),
        }));
        let write = async {
            let mut tx = self.store.begin().await?;
            write_audit_rows(&mut tx, vec![audit_row(entry, organization_id, now)]).await?;
            tx.commit().await
        };
        if let Err(error) = write.await {
            tracing::warn!(%error, "cannot record that refusal");
        }
    }
}
