//! What an admin would configure, over the API: a scanner, a policy after it, and an approval with a condition.

use crate::random::random_text;
use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::scanner;
use crate::client::Client;
use crate::terminal::Out;

pub(super) const WORKSPACE: &str = "shop";
pub(super) const APPROVER: &str = "demo-on-call";
pub(super) const KEEP_DATABASES: &str = "keep-databases";
const NO_DATABASE: &str = r#"change.type == "aws_db_instance" && "delete" in change.actions"#;
const RISKY: &str = r#"summary.delete + summary.replace > 0 || findings.exists(f, f.severity in ["high", "critical"])"#;

pub(super) struct Setup {
    /// Of the scanner, the policy and the approval, as the workspace has them.
    pub(super) bindings: [Value; 3],
    pub(super) approver_id: String,
    pub(super) approver: Client,
}

pub(super) async fn configure(admin: &Client, url: &str) -> Result<Setup> {
    admin.post::<Value>(&["workspaces"], &json!({ "name": WORKSPACE })).await?;
    let ((approver_id, approver), key) = (user(admin, url, json!({ "name": APPROVER })).await?, random_text(32));
    let scanner = json!({
        "name": "ingress-check",
        "description": "an outside scanner, which finds ingress that is open to the world",
        "endpoint_url": scanner::start(key.clone()).await?,
        "hmac_key": key,
    });
    let rules = json!([
        { "id": KEEP_DATABASES, "for_each": "change", "deny": NO_DATABASE, "message": "A database would be destroyed" },
        {
            "id": "replacement",
            "for_each": "change",
            "deny": r#"change.action == "replace""#,
            "message": "What it holds would be lost",
            "severity": "medium",
        },
        {
            "id": "complete-scan",
            "for_each": "finding",
            "deny": r#"finding.outcome_id == "incomplete-scan""#,
            "message": "A scanner did not finish",
        },
    ]);
    let policy =
        json!({ "name": "guardrails", "description": "a policy of three rules", "kind": "policy", "rules": rules });
    let approval = json!({
        "name": "sign-off",
        "description": "an approval, for risky changes only",
        "kind": "approval",
        "approval": { "approvers": [approver_id] },
    });
    let scanner = bind(admin, scanner, 0, "advisory", None).await?;
    let policy = bind(admin, policy, 1, "mandatory", None).await?;
    Out::Stdout.line(format_args!("             {KEEP_DATABASES} denies {NO_DATABASE}"));
    let approval = bind(admin, approval, 2, "mandatory", Some(RISKY)).await?;
    Out::Stdout.line(format_args!("             when {RISKY}"));
    Ok(Setup { bindings: [scanner, policy, approval], approver_id, approver })
}

async fn bind(admin: &Client, task: Value, priority: u32, level: &str, when: Option<&str>) -> Result<Value> {
    let task: Value = admin.post(&["run-tasks"], &task).await?;
    let binding = json!({ "run_task_id": task["id"], "stage": "post_plan", "priority": priority, "enforcement_level": level, "when": when });
    admin.post::<Value>(&["workspaces", WORKSPACE, "run-tasks"], &binding).await?;
    let text = |name: &str| task[name].as_str().unwrap_or_default();
    Out::Stdout.line(format_args!("  batch {priority}  {:<14} {level:<10} {}", text("name"), text("description")));
    Ok(binding)
}

/// A new user's id, and a client that acts as them.
pub(super) async fn user(admin: &Client, url: &str, fields: Value) -> Result<(String, Client)> {
    let user: Value = admin.post(&["users"], &fields).await?;
    let id = user["id"].as_str().context("no user was created")?;
    let token: Value = admin.post(&["users", id, "tokens"], &json!({ "name": "demo" })).await?;
    let client = Client::new(url, token["token"].as_str().context("no token was issued")?, &Default::default())?;
    Ok((id.to_owned(), client))
}
