//! Whether an earlier approval that was found outside the transaction is still free. This is asked under that
//! approval's lock, so two runs that race for it cannot both get it.

use std::collections::HashSet;

use runtask_machine::id::ResultId;
use runtask_machine::{Carry, Command, Evaluation, Result, WITHDRAWN};

use super::RunJob;
use super::fold::Inputs;
use crate::ledger::rows::{USED_UP, load_results, lock_latest_approved};
use crate::store::{Keyring, Param, Transaction};

/// Notes in `inputs` each claim that fails, and why.
pub(super) async fn check_claims(
    tx: &mut Transaction,
    keys: &Keyring,
    jobs: &[RunJob],
    inputs: &mut [Inputs],
) -> Result<()> {
    let commands =
        jobs.iter().enumerate().flat_map(|(at, job)| job.submissions.iter().map(move |one| (at, &one.command)));
    let claims = commands.filter_map(|(at, command)| match command {
        Command::Evaluated { result, evaluation: Evaluation::Approval(_, Carry::Found(precedent)), .. } => {
            Some((&precedent.result_id, at, result, precedent.decisions.len()))
        }
        _ => None,
    });
    // In one order on every node, so that two groups cannot deadlock.
    let mut claims: Vec<_> = claims.collect();
    claims.sort();
    claims.dedup();
    let mut taken = HashSet::new();
    for (precedent, at, result, approvals) in claims {
        let state = inputs[at].state.clone();
        let Some(gate) = state.result(result).filter(|gate| gate.awaits_conditions()) else { continue };
        let objection = match lock_latest_approved(tx, &state.run, gate).await? {
            _ if taken.contains(precedent) => Some(USED_UP),
            Some(latest) if latest.result_id == *precedent => {
                latest.objection.or((count_approvals(tx, keys, precedent).await? < approvals).then_some(WITHDRAWN))
            }
            _ => Some("the change has been decided again since"),
        };
        match objection {
            Some(why) => inputs[at].lost_claims.push((result.clone(), why)),
            None => taken.extend((!state.run.request.is_speculative).then_some(precedent)),
        }
    }
    Ok(())
}

/// Those of a result's approvals that count now.
async fn count_approvals(tx: &mut Transaction, keys: &Keyring, id: &ResultId) -> Result<usize> {
    let results = load_results(tx, keys, "id IN ?", Param::list([id])).await?;
    Ok(results.values().flatten().flat_map(|result| &result.report.decisions).filter(|one| one.counts()).count())
}
