//! Telling admins why an ID token was refused.

use runtask_machine::id::{OrganizationId, TrustRuleId};
use runtask_machine::{Actor, AuditOperation, Entry, Source, shorten};
use runtask_wire::Refusal;
use runtask_wire::field::MAX_MESSAGE;
use serde_json::json;

use super::TrustRules;
use crate::audit::{audit_row, write_audit_rows};
use crate::identity::pace::RefusalLevel;
use crate::store::Json;

pub(super) struct Refused {
    pub(super) level: RefusalLevel,
    /// The one that it came nearest to.
    pub(super) rule: Option<TrustRuleId>,
    pub(super) reason: String,
}

impl TrustRules {
    pub(super) fn log_refusal_without_rules(&self, organization: &str) {
        if self.refusals.take(None, RefusalLevel::Unproven, self.store.clock.now()).is_some() {
            let organization = shorten(organization, 200);
            tracing::warn!(?organization, "an ID token was refused: no organization of that name has trust rules");
        }
    }

    /// The caller's answer is the same whether or not this can be written.
    pub(super) async fn record_refusal(&self, organization_id: &OrganizationId, refused: Refused, source: Source) {
        let (Refused { level, rule, reason }, now) = (refused, self.store.clock.now());
        let reason = shorten(&reason, MAX_MESSAGE);
        let Some(left_out) = self.refusals.take(Some(organization_id), level, now) else {
            return tracing::debug!(organization = %organization_id, "an ID token was refused: {reason}");
        };
        tracing::warn!(organization = %organization_id, "an ID token was refused: {reason}");
        let details = json!({ "reason": reason, "refusals_left_out": (left_out > 0).then_some(left_out) });
        let record_id = rule.as_ref().map_or("none", TrustRuleId::as_str);
        let entry = Entry::new(&Actor::system(source), AuditOperation::TrustRuleRefuse, record_id).details(details);
        let write = async {
            let (mut tx, refusal) = (self.store.begin().await?, Json(Refusal { at: now, reason }));
            tx.execute(sql!("UPDATE trust_rules SET last_refusal = ? WHERE id = ?", refusal, rule)).await?;
            write_audit_rows(&mut tx, vec![audit_row(entry, organization_id, now)]).await?;
            tx.commit().await
        };
        if let Err(error) = write.await {
            tracing::warn!(%error, "cannot record that refusal");
        }
    }
}
