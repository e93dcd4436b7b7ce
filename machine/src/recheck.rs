//! Which results are asked again before their stage passes, and what each is shown: a verdict that hangs on the time,
//! and one that has missed findings.

use serde::{Deserialize, Serialize};

use crate::{Condition, ResultStatus, Rule, Run, Stage, State, TaskResult, Time};

/// How far a run's rechecks have come. Stored as JSON.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Recheck {
    /// Until when a node has the one that is under way.
    pub leased_until: Option<Time>,
    /// All that were started. Only the latest one's answer counts.
    pub attempts: u32,
    /// Those since the last answer.
    pub unanswered: u32,
    /// Those that have added results since the stage began or was reopened.
    pub objections: u32,
}

impl Run {
    /// When the lease of its recheck runs out.
    pub fn recheck_at(&self) -> Option<Time> {
        self.progress.recheck?.leased_until
    }
}

impl TaskResult {
    /// The stage and priority at which its bindings put its question.
    pub fn place(&self) -> (Stage, u32) {
        self.progress.first_asked_at.unwrap_or((self.stage, self.priority))
    }

    pub fn false_conditions(&self) -> impl Iterator<Item = &Condition> {
        let conditions = self.progress.demand.iter().flat_map(|demand| &demand.conditions);
        conditions.filter(|condition| condition.holds == Some(false))
    }

    /// It would block if a stricter binding's condition came to hold.
    pub fn has_not_passed(&self) -> bool {
        self.status != ResultStatus::Passed && self.progress.overridden.is_none()
    }

    /// Its rules, if they were evaluated.
    pub fn judged_rules(&self) -> &[Rule] {
        match self.status {
            ResultStatus::Passed | ResultStatus::Failed | ResultStatus::Error => {
                self.run_task.rules.as_deref().unwrap_or_default()
            }
            _ => &[],
        }
    }

    pub fn hangs_on_now(&self) -> bool {
        (self.has_not_passed() && self.false_conditions().any(Condition::reads_now))
            || self.judged_rules().iter().any(Rule::reads_now)
    }

    /// Whether its answer may change with what `earlier` has found since. People are not asked again only because time
    /// has passed.
    fn may_follow(&self, earlier: &Self) -> bool {
        let was_asked = self.progress.started_at.is_some();
        let by_kind = match self.run_task.approval {
            Some(_) => was_asked && !earlier.progress.unseen.is_empty(),
            None => (was_asked && self.run_task.is_webhook()) || self.judged_rules().iter().any(Rule::reads_results),
        };
        by_kind || (self.has_not_passed() && self.false_conditions().any(Condition::reads_results))
    }
}

impl State {
    /// The latest answer to each question up to `pre_apply`, in the order of their places.
    pub fn latest_answers(&self) -> Vec<&TaskResult> {
        let mut answers = self.current();
        answers.retain(|result| result.stage <= Stage::PreApply);
        latest(answers)
    }

    /// The answers that were given without findings which they should have been shown: those of a run task that could
    /// not run before them, or the new ones of a result that has been asked again. An override stands.
    pub(crate) fn outdated_answers(&self, stage: Stage) -> Vec<TaskResult> {
        if self
            .results
            .iter()
            .all(|result| result.progress.unseen.is_empty() && result.progress.first_asked_at.is_none())
        {
            return Vec::new();
        }
        let all = self.current();
        let (again, first): (Vec<&TaskResult>, Vec<_>) =
            all.iter().filter(|result| result.stage == stage).partition(|it| it.progress.first_asked_at.is_some());
        let ending = |result: &TaskResult| (result.status, result.progress.outcomes);
        let has_findings = |result: &&TaskResult| result.progress.outcomes.total > 0 || result.status.is_failure();
        let has_changed = |new: &&TaskResult| {
            let mut before = self.prior_to(new, true).into_iter();
            let old = before.rfind(|old| (old.place(), &old.run_task.id) == (new.place(), &new.run_task.id));
            has_findings(new) && old.is_none_or(|old| ending(old) != ending(new))
        };
        let finders: Vec<_> = first.into_iter().filter(has_findings).collect();
        let changed: Vec<_> = again.into_iter().filter(has_changed).collect();
        let is_outdated = |own: &&TaskResult| {
            let ran_before = |other: &TaskResult| (own.stage, own.priority) <= (other.stage, other.priority);
            let missed =
                |other: &&TaskResult| own.progress.unseen.contains(&other.run_task.id) && own.place().0 == stage;
            let follows = |other: &&TaskResult| {
                // The run task for whose findings another was asked again does not wait for that one.
                other.place() < own.place() && !other.progress.unseen.contains(&own.run_task.id)
            };
            let mut news = finders.iter().copied().filter(missed).chain(changed.iter().copied().filter(follows));
            own.progress.overridden.is_none() && news.any(|other| ran_before(other) && own.may_follow(other))
        };
        latest(all).into_iter().filter(is_outdated).cloned().collect()
    }

    /// What the rules and conditions of `result` are shown. One that is asked again sees what it saw or missed at
    /// first, with the latest answers.
    pub fn judged_by(&self, result: &TaskResult) -> Vec<&TaskResult> {
        let mut prior = self.prior_to(result, true);
        prior.retain(|other| other.place() < result.place() || result.progress.unseen.contains(&other.run_task.id));
        latest(prior)
    }
}

/// `results` are in the order in which they ran.
fn latest(mut results: Vec<&TaskResult>) -> Vec<&TaskResult> {
    results.reverse();
    results.sort_by_key(|result| (result.place(), &result.run_task.name, &result.run_task.id));
    results.dedup_by_key(|result| (result.place(), &result.run_task.id));
    results
}
