//! The transaction of one group: load, fold, load what turned out to be needed, write.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::Job;
use super::fold::{Folded, Inputs, fold};
use crate::id::{OrganizationId, RunId};
use crate::machine::{Need, Run, State};
use crate::result::{self, OutcomeLedger};
use crate::run::{log, rows};
use crate::store::{Connection, Param};
use crate::{Engine, Error, Result, approval, audit, document, outbox, workflow};

/// A run with no more results than this is loaded whole at once, which saves a second round.
const SMALL_RUN: u32 = 12;

pub(super) async fn commit(engine: &Arc<Engine>, jobs: &[Job]) -> Result<Vec<Folded>> {
    let mut tx = engine.store.begin().await?;
    let mut inputs = load(engine, &mut tx, jobs).await?;
    // Read after the locks are taken, so that a run's time never goes backwards.
    let now = engine.clock.now();
    let mut folded: Vec<Option<Folded>> = jobs.iter().map(|_| None).collect();
    // Each of the three needs arises once at most, so the fourth round is the last.
    for _ in 0..4 {
        let mut needs = Vec::new();
        for (index, slot) in folded.iter_mut().enumerate().filter(|(_, slot)| slot.is_none()) {
            match fold(engine, &jobs[index], &inputs[index], now)? {
                Ok(done) => *slot = Some(done),
                Err(need) => needs.push((index, need)),
            }
        }
        supply(engine, &mut tx, &mut inputs, &needs).await?;
    }
    let folded: Option<Vec<_>> = folded.into_iter().collect();
    let mut folded = folded.ok_or_else(|| Error::internal("a run has fewer results than its record says"))?;
    write(engine, &mut tx, &mut folded).await?;
    // Whatever the cause, it is now unknown whether this was written, so it must not be applied again.
    tx.commit().await.map_err(|error| Error::unavailable(error.to_string()))?;
    for (inputs, one) in inputs.iter().zip(&folded).filter(|(_, one)| one.run_changed) {
        engine.metrics.count_transition(Some(&inputs.state).filter(|_| !one.is_new), &one.state);
    }
    Ok(folded)
}

async fn load(engine: &Engine, tx: &mut Connection, jobs: &[Job]) -> Result<Vec<Inputs>> {
    let new_run = |job: &Job| job.submissions.first().and_then(|first| first.new_run.as_deref().cloned());
    let stored: Vec<_> = jobs.iter().filter(|job| !job.is_new()).collect();
    let mut runs = HashMap::<RunId, Run>::new();
    if !stored.is_empty() {
        // In one order on every node, so that two groups cannot deadlock.
        let query = rows::select(sql!("id IN ? ORDER BY id", Param::list(stored.iter().map(|job| &job.run_id))));
        runs.extend(tx.list(query.locking(), Run::from_row).await?.into_iter().map(|run| (run.id.clone(), run)));
    }

    let result_count = |job: &Job| runs.get(&job.run_id).map_or(0, |run| run.progress.result_count);
    let small = stored.iter().filter(|job| (1..=SMALL_RUN).contains(&result_count(job))).map(|job| &job.run_id);
    let large = stored.iter().filter(|job| result_count(job) > SMALL_RUN);
    let named: BTreeSet<_> = large.flat_map(|job| &job.submissions).filter_map(|one| one.command.result()).collect();
    let (small, named) = (Param::list(small), Param::list(named));
    let mut results = rows::load_results(tx, &engine.keys, "run_id IN ?", small).await?;
    for (run_id, some) in rows::load_results(tx, &engine.keys, "id IN ?", named).await? {
        results.entry(run_id).or_insert(some);
    }

    let mut inputs = Vec::new();
    for job in jobs {
        let run = new_run(job).or_else(|| runs.remove(&job.run_id)).ok_or_else(|| Error::no_such("run"))?;
        let state = State { run, results: results.remove(&job.run_id).unwrap_or_default() };
        let adding =
            job.submissions.iter().filter(|one| !one.outcomes.is_empty()).filter_map(|one| one.command.result());
        let adding: Vec<_> =
            adding.filter(|id| state.result(id).is_some_and(|result| result.progress.outcomes.total > 0)).collect();
        inputs.push(Inputs {
            ledgers: OutcomeLedger::load(tx, &adding).await?,
            state,
            setup: None,
            people: None,
            refusal: None,
        });
    }
    // A run that was held starts when it is first advanced.
    let starts = |job: &Job, run: &Run| {
        run.progress.through.is_none() && job.submissions.iter().any(|one| one.command.sets_going())
    };
    let new =
        jobs.iter().zip(&mut inputs).filter(|(job, inputs)| starts(job, &inputs.state.run)).map(|(_, inputs)| inputs);
    let mut starting: Vec<_> =
        new.filter_map(|inputs| Some((inputs.state.run.request.workflow.as_ref()?.id.clone(), inputs))).collect();
    let answers = workflow::admit(tx, &starting.iter().map(|(id, _)| id).collect::<Vec<_>>()).await?;
    starting.iter_mut().zip(answers).for_each(|((_, inputs), answer)| inputs.refusal = answer.err());
    Ok(inputs)
}

async fn supply(engine: &Engine, tx: &mut Connection, inputs: &mut [Inputs], needs: &[(usize, Need)]) -> Result<()> {
    let needing = |wanted| needs.iter().filter(move |(_, need)| *need == wanted).map(|(index, _)| *index);

    let run_ids = Param::list(needing(Need::AllResults).map(|index| &inputs[index].state.run.id));
    let mut results = rows::load_results(tx, &engine.keys, "run_id IN ?", run_ids).await?;
    for index in needing(Need::AllResults) {
        let state = &mut inputs[index].state;
        state.results = results.remove(&state.run.id).unwrap_or_default();
    }

    for index in needing(Need::People) {
        inputs[index].people = Some(approval::load_people(tx, &inputs[index].state.run.organization_id).await?);
    }

    let organizations: BTreeSet<_> =
        needing(Need::Setup).map(|index| &inputs[index].state.run.organization_id).collect();
    if organizations.is_empty() {
        return Ok(());
    }
    let query = sql!("SELECT id, config_version FROM organizations WHERE id IN ?", Param::list(organizations));
    let versions = tx.list(query, |row| Ok((row.get("id")?, row.get("config_version")?))).await?;
    let versions: HashMap<OrganizationId, i64> = versions.into_iter().collect();
    for index in needing(Need::Setup) {
        let run = &inputs[index].state.run;
        let version = *versions.get(&run.organization_id).ok_or_else(|| Error::no_such("organization"))?;
        inputs[index].setup = Some(engine.setups.get(tx, run.setup_key(), version).await?);
    }
    Ok(())
}

async fn write(engine: &Engine, tx: &mut Connection, folded: &mut [Folded]) -> Result<()> {
    fn gather<T>(folded: &mut [Folded], part: impl Fn(&mut Folded) -> &mut Vec<T>) -> Vec<T> {
        folded.iter_mut().flat_map(|one| std::mem::take(part(one))).collect()
    }
    let events = gather(folded, |one| &mut one.event_rows);
    let audit_rows = gather(folded, |one| &mut one.audit_rows);
    let outcome_sets = gather(folded, |one| &mut one.outcome_rows);
    let jobs = gather(folded, |one| &mut one.job_rows);
    let documents = gather(folded, |one| &mut one.documents);
    let runs: Vec<_> = folded.iter().filter(|one| one.run_changed).map(|one| &one.state.run).collect();
    let mut results = Vec::new();
    for one in folded.iter() {
        results.extend(one.changed_results.iter().map(|index| (&one.state.run.id, &one.state.results[*index])));
    }

    rows::write(tx, &runs).await?;
    result::write(tx, &engine.keys, &results).await?;
    approval::write_queues(tx, &results).await?;
    OutcomeLedger::write(tx, outcome_sets).await?;
    log::write(tx, events).await?;
    audit::write(tx, audit_rows).await?;
    outbox::write(tx, jobs).await?;
    document::keep(tx, &documents).await?;
    if engine.store.shared().is_some() {
        // Nobody on another node knows of a new run yet.
        let known = folded.iter().filter(|one| one.run_changed && !one.is_new);
        engine.watchers.tell_other_nodes(tx, &known.map(|one| one.state.run.id.as_str()).collect::<Vec<_>>()).await?;
    }
    Ok(())
}
