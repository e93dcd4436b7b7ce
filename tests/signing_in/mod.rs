//! A CI job signs in with its ID token, and holds no secret.

mod command_line;
mod exchange;
mod gitlab_forks;
mod jobs;
mod rules;

use crate::support::*;

/// A server that trusts the jobs of the repository 500, and that rule's path.
async fn trusting() -> (World, Issuer, String) {
    let world = World::new().await;
    let issuer = Issuer::start(&world.server);
    let rule = issuer.rule(&world.admin, json!({})).await.id();
    (world, issuer, format!("trust-rules/{rule}"))
}

/// The audit rows of an operation, newest first.
pub(crate) async fn audited(admin: &Api, operation: &str) -> Vec<Value> {
    let rows = admin.get("audit?limit=1000").await.ok();
    rows.list("items").iter().filter(|row| row["operation"] == operation).cloned().collect()
}

/// Asserts that the caller is told nothing of why `id_token` is refused, and the admin `cause`.
async fn assert_refused(admin: &Api, id_token: &str, cause: &str) {
    let before = audited(admin, "trust_rule_refuse").await.len();
    let answer = admin.exchange(id_token).await.is(401);
    assert_eq!(answer["detail"], "the ID token was not accepted; an admin can read why in the audit trail");
    let refusals = audited(admin, "trust_rule_refuse").await;
    assert_eq!(refusals.len(), before + 1, "{cause}");
    assert_has(refusals[0]["details"].text("reason"), cause);
}
