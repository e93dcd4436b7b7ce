//! A job that takes up a run which has passed `pre_apply` is about to apply it, so the pass must still hold.

use anyhow::{Context, Result};
use runtask_machine::{Stage, StageStatus};
use runtask_wire::{Clearance, RunView};

use super::{Report, Verdict};
use crate::client::Client;
use crate::terminal::Out;

impl Report {
    /// Takes the pass of `pre_apply` back unless the server says that the plan may be applied now.
    pub(super) async fn check_clearance(&mut self, client: &Client) -> Result<()> {
        if (self.stage, self.verdict) != (Stage::PreApply, Verdict::Passed) {
            return Ok(());
        }
        let clearance = match client.get(&["runs", self.run.id.as_str(), "clearance"]).await {
            Err(error) if error.to_string().contains("no such route") => without_route(&self.run),
            clearance => clearance.context("pre_apply has passed, but it cannot be told whether that still holds")?,
        };
        if !clearance.may_apply {
            self.verdict = if clearance.is_blocked { Verdict::Blocked } else { Verdict::Unknown };
            self.refusal = Some(clearance.reason.unwrap_or_else(|| "the server gave no reason".to_owned()));
        }
        Ok(())
    }
}

/// As much as an older server's run tells.
fn without_route(run: &RunView) -> Clearance {
    Out::Stderr.line("warning: this server cannot tell whether an earlier pass of pre_apply still holds; upgrade it");
    let has_begun = run.stages.iter().any(|view| view.stage == Stage::PostApply && view.status != StageStatus::Pending);
    let reason = has_begun.then(|| "post_apply has begun, so the plan has been applied already".to_owned());
    Clearance { may_apply: !has_begun, reason, is_blocked: false }
}
