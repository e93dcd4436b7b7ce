//! Runs one job's commands through the machine, and turns the effects into rows.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use super::Job;
use crate::approval::{Notification, People};
use crate::binding::Setup;
use crate::id::{DocumentId, ResultId};
use crate::machine::{self, Command, Effect, Need, State, World};
use crate::result::{OutcomeLedger, Received};
use crate::run::log;
use crate::store::Param;
use crate::{Engine, Error, Result, Time, github, outbox};

/// What has been loaded for a job so far.
pub(super) struct Inputs {
    pub(super) state: Arc<State>,
    pub(super) setup: Option<Option<Arc<Setup>>>,
    pub(super) people: Option<People>,
    pub(super) ledgers: HashMap<ResultId, OutcomeLedger>,
    /// Why the run may not start.
    pub(super) refusal: Option<Error>,
}

pub(super) struct Folded {
    pub(super) state: State,
    pub(super) is_new: bool,
    /// In a way that a client can see.
    pub(super) run_changed: bool,
    /// The run or one of its results has changed.
    pub(super) is_written: bool,
    pub(super) clears_log: bool,
    pub(super) has_ended: bool,
    /// Indexes into the state's results.
    pub(super) changed_results: Vec<usize>,
    pub(super) event_rows: Vec<Vec<Param>>,
    pub(super) audit_rows: Vec<Vec<Param>>,
    pub(super) outcome_rows: Vec<Vec<Param>>,
    pub(super) job_rows: Vec<Vec<Param>>,
    pub(super) has_jobs: bool,
    pub(super) documents: Vec<DocumentId>,
    pub(super) released_documents: Vec<DocumentId>,
    pub(super) deliveries: Vec<(ResultId, u32)>,
    /// For each command: the length of the run's log after it, or why it was refused.
    pub(super) answers: Vec<Result<u32>>,
}

/// Leaves `inputs` as they are, so that it can be called again with more of them.
pub(super) fn fold(engine: &Engine, job: &Job, inputs: &Inputs, now: Time) -> Result<Result<Folded, Need>> {
    let before = &inputs.state;
    let mut ledgers = inputs.ledgers.clone();
    let mut world = World {
        now,
        waiting_timeout: engine.waiting_timeout,
        setup: inputs.setup.as_ref().map(Option::as_deref),
        people: inputs.people.as_ref(),
        new_id: &mut ResultId::generate,
    };
    let mut folded = Folded {
        state: State::clone(before),
        is_new: job.is_new(),
        run_changed: false,
        is_written: false,
        clears_log: false,
        has_ended: false,
        changed_results: Vec::new(),
        event_rows: Vec::new(),
        audit_rows: Vec::new(),
        outcome_rows: Vec::new(),
        job_rows: Vec::new(),
        has_jobs: false,
        documents: Vec::new(),
        released_documents: Vec::new(),
        deliveries: Vec::new(),
        answers: Vec::new(),
    };
    for submission in &job.submissions {
        if let Some(refusal) = inputs.refusal.as_ref().filter(|_| submission.command.sets_going()) {
            folded.answers.push(Err(refusal.clone()));
            continue;
        }
        let mut command = Cow::Borrowed(&submission.command);
        let mut unseen = Vec::new();
        if !submission.outcomes.is_empty()
            && let Command::Callback { result, callback } = command.to_mut()
        {
            unseen = ledgers.entry(result.clone()).or_default().unseen(&submission.outcomes);
            callback.new_outcomes = Received::summarize(&unseen);
        }
        let applied = match machine::apply(&mut folded.state, &command, &mut world) {
            Ok(applied) => applied,
            Err(need) => return Ok(Err(need)),
        };
        for effect in applied.effects {
            match effect {
                Effect::Deliver { result, attempt } => folded.deliveries.push((result, attempt)),
                Effect::Log { position, event } => {
                    folded.event_rows.push(log::row(&engine.keys, &job.run_id, position, event)?)
                }
                Effect::Audit(entry) => folded.audit_rows.push(entry.into_row(&before.run.organization_id, now)),
                Effect::Notify(id) => {
                    let notification = folded
                        .state
                        .result(&id)
                        .map(|result| Notification::of(&folded.state.run, result, &engine.public_url));
                    folded.job_rows.extend(
                        notification
                            .map(|job| outbox::Job::Notification(job).into_row(&engine.keys, now))
                            .transpose()?,
                    );
                }
                Effect::KeepDocument(id) => folded.documents.push(id),
                Effect::ReleaseDocument(id) => folded.released_documents.push(id),
                Effect::ClearLog => folded.clears_log = true,
                Effect::KeepOutcomes => {
                    if let Some(result) = command.result() {
                        folded.outcome_rows.extend(ledgers.entry(result.clone()).or_default().enter(
                            &engine.keys,
                            result,
                            &unseen,
                        )?);
                    }
                }
            }
        }
        folded.answers.push(applied.answer.map(|()| folded.state.run.progress.event_count));
    }
    // A refused start changes nothing, so its run is never written.
    let State { run, results } = &folded.state;
    folded.run_changed = *run != before.run;
    folded.has_ended = before.run.status.is_open() && !run.status.is_open();
    folded.changed_results =
        (0..results.len()).filter(|index| before.results.get(*index) != results.get(*index)).collect();
    if folded.run_changed && engine.github.can_post() {
        for post in github::posts_for(Some(&before.run).filter(|_| !folded.is_new), run, &engine.public_url) {
            folded.job_rows.push(outbox::Job::Post(post).into_row(&engine.keys, now)?);
        }
    }
    folded.is_written = folded.run_changed || !folded.changed_results.is_empty();
    if folded.is_written {
        // Not a count: after a failover that lost commits, another node could count to the same number.
        folded.state.run.progress.revision = rand::random();
    }
    folded.has_jobs = !folded.job_rows.is_empty();
    Ok(Ok(folded))
}
