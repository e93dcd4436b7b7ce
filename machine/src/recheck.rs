//! Which results are asked again before their stage passes, and what each is shown: a verdict that hangs on the time,
//! and a webhook that missed findings.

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

    /// Those of its conditions that were false, and whose holding would change something.
    pub fn false_conditions(&self) -> impl Iterator<Item = &Condition> {
        let conditions = self.progress.demand.iter().flat_map(|demand| &demand.conditions);
        let matters = self.status != ResultStatus::Passed && self.progress.overridden.is_none();
        conditions.filter(move |condition| matters && condition.holds == Some(false))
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
        self.false_conditions().any(Condition::reads_now) || self.judged_rules().iter().any(Rule::reads_now)
    }
}

impl State {
    /// The latest answer to each question up to `pre_apply`, in the order of their places.
    pub fn latest_answers(&self) -> Vec<&TaskResult> {
        let mut answers = self.current();
        answers.retain(|result| result.stage <= Stage::PreApply);
        latest(answers)
    }

    /// Those of `stage` that ran before a run task which they should have been shown, where that had something to show.
    pub(crate) fn webhooks_that_missed_findings(&self, stage: Stage) -> Vec<TaskResult> {
        if self.results.iter().all(|result| result.progress.unseen.is_empty()) {
            return Vec::new();
        }
        let mut own = self.current();
        own.retain(|result| result.stage == stage);
        let has_findings = |result: &&&TaskResult| result.progress.outcomes.total > 0 || result.status.is_failure();
        let finders: Vec<_> =
            own.iter().filter(has_findings).filter(|it| it.progress.first_asked_at.is_none()).collect();
        let has_missed = |result: &&TaskResult| {
            let mut later = finders.iter().filter(|finder| finder.priority >= result.priority);
            result.status == ResultStatus::Passed
                && later.any(|finder| result.progress.unseen.contains(&finder.run_task.id))
        };
        latest(own.clone()).into_iter().filter(has_missed).cloned().collect()
    }

    /// What the rules and conditions of `result` are shown. One that is asked again sees what it saw at first, with
    /// the latest answers.
    pub fn judged_by(&self, result: &TaskResult) -> Vec<&TaskResult> {
        let mut prior = self.prior_to(result, true);
        prior.retain(|other| other.place() < result.place());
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
