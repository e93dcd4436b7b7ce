//! Conditions and policies. A node evaluates them outside the transaction, under a lease as for a webhook.

use std::collections::HashSet;

use serde_json::json;

use super::{Effect, Flow, LEASE, Transition};
use crate::{Actor, AuditOperation, Carry, LogType, OutcomesSummary, ResultStatus, Source, Waiver, shorten};

/// After this many unfinished evaluations, a condition counts as true.
const MAX_TRIES: u32 = 5;

#[derive(Debug, Clone)]
pub enum Evaluation {
    StillGoing,
    /// For each open condition, whether it holds or why that cannot be told.
    Conditions(Vec<Result<bool, String>>),
    /// The same for an approval that carries over, with what there is to carry.
    Approval(Vec<Result<bool, String>>, Carry),
    /// `outcomes` counts those that came with the command, and those that there was no room for.
    Policy {
        status: ResultStatus,
        message: String,
        outcomes: OutcomesSummary,
    },
}

impl Transition<'_, '_> {
    pub(super) fn ask_for_evaluation(&mut self, index: usize) -> Flow {
        // It reads the prior results.
        self.need_all()?;
        let result = &mut self.state.results[index];
        if result.awaits_conditions() && result.progress.attempts >= MAX_TRIES {
            return self.settle_conditions(index, &[], &Carry::Nothing);
        }
        (result.deliver_at, result.progress.sending) = (Some(self.world.now + LEASE), true);
        result.progress.attempts += 1;
        self.effects.push(Effect::Evaluate(result.id.clone()));
        Ok(())
    }

    /// The first answer counts, whichever node gives it.
    pub(super) fn evaluated(&mut self, index: usize, evaluation: &Evaluation, waivers: &[Waiver]) -> Flow {
        self.expire_result(index)?;
        let result = &mut self.state.results[index];
        let awaits_conditions = result.awaits_conditions();
        let awaits_rules = result.status == ResultStatus::Running && !awaits_conditions && result.run_task.is_policy();
        match evaluation {
            Evaluation::StillGoing if awaits_conditions || awaits_rules => {
                result.deliver_at = Some(self.world.now + LEASE);
            }
            Evaluation::Conditions(answers) | Evaluation::Approval(answers, _) if awaits_conditions => {
                let carry = if let Evaluation::Approval(_, carry) = evaluation { carry } else { &Carry::Nothing };
                self.need_all()?;
                self.note_waivers(index, waivers);
                self.settle_conditions(index, answers, carry)?;
            }
            Evaluation::Policy { status, message, outcomes } if awaits_rules && status.is_final() => {
                (result.report.message, result.progress.outcomes) = (Some(message.clone()), *outcomes);
                self.effects.push(Effect::KeepOutcomes);
                self.note_waivers(index, waivers);
                self.give_verdict(index, *status, None)?;
            }
            _ => return Ok(()),
        }
        self.settle()
    }

    /// Starts the result, or skips it. Does not go on from there.
    fn settle_conditions(&mut self, index: usize, answers: &[Result<bool, String>], carry: &Carry) -> Flow {
        let result = &mut self.state.results[index];
        (result.deliver_at, result.progress.sending, result.progress.attempts) = (None, false, 0);
        let Some(demand) = &mut result.progress.demand else {
            // Whoever follows the run wakes only at an event, and people may now be all that it waits for.
            if matches!(carry, Carry::Nothing) {
                self.log_result(LogType::ApprovalOpened, index, json!({}));
            }
            return self.carry_or_ask(index, carry);
        };
        demand.settle(answers);
        let (level, details) = (demand.level(), json!({ "conditions": demand.conditions }));
        let asked = demand.conditions.iter().map(|condition| condition.when.trim()).collect::<Vec<_>>().join(" || ");
        result.enforcement = level.unwrap_or(result.enforcement);
        let changed = json!({ "not_required": level.is_none() });
        self.log_result(LogType::ConditionsEvaluated, index, details.clone());
        self.audit_result(&Actor::system(Source::System), AuditOperation::ResultCondition, index, changed, details);
        if level.is_none() {
            self.close(
                index,
                ResultStatus::Skipped,
                &shorten(&format!("Not required, since this is false: {asked}"), 1_000),
            );
            return Ok(());
        }
        self.carry_or_ask(index, carry)
    }

    fn note_waivers(&mut self, index: usize, waivers: &[Waiver]) {
        let mut known: HashSet<_> =
            self.state.results[index].report.waivers.iter().map(|used| used.id.clone()).collect();
        for waiver in waivers.iter().filter(|waiver| known.insert(waiver.id.clone())) {
            self.state.results[index].report.waivers.push(waiver.clone());
            let details = json!({
                "waiver_id": waiver.id,
                "finding_of": waiver.run_task_name,
                "outcome_id": waiver.outcome_id,
                "resource": waiver.resource,
                "waived_by": waiver.created_by,
                "reason": waiver.reason,
                "expires_at": waiver.expires_at,
            });
            self.log_result(LogType::WaiverUsed, index, details.clone());
            self.audit_result(
                &Actor::system(Source::System),
                AuditOperation::ResultWaiverUse,
                index,
                json!({}),
                details,
            );
        }
    }
}
