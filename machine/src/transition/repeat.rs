//! Where the bindings put two run tasks in both orders, one has to run ahead of the other. If the other then has
//! findings, the stage goes on from the first once more.

use serde_json::json;

use super::{Flow, Transition};
use crate::{LogType, ResultStatus, Stage, TaskResult};

fn has_missed(reader: &TaskResult, finder: &TaskResult) -> bool {
    let has_findings = finder.progress.outcomes.total > 0 || finder.status.is_failure();
    reader.priority < finder.priority
        && has_findings
        && reader.progress.unseen.contains(&finder.run_task.id)
        && reader.may_have_read_results()
}

impl Transition<'_, '_> {
    /// With nothing running. Puts each result that has missed findings, and all that follow it, after what it has
    /// missed. Those that have run are superseded, as by a retry. False if none has missed any.
    pub(super) fn repeat_what_missed_findings(&mut self, stage: Stage) -> Flow<bool> {
        let mut own = self.select(|result| result.stage == stage && result.is_current())?;
        let results = &self.state.results;
        let readers = own.iter().filter(|index| !results[**index].progress.unseen.is_empty());
        let pairs = readers.flat_map(|reader| own.iter().map(move |finder| (*reader, *finder)));
        let (readers, finders): (Vec<_>, Vec<_>) =
            pairs.filter(|(reader, finder)| has_missed(&results[*reader], &results[*finder])).unzip();
        let first = readers.iter().map(|index| results[*index].priority).min();
        let last = finders.iter().map(|index| (results[*index].priority, results[*index].progress.batch)).max();
        let Some((first, mut place)) = first.zip(last) else { return Ok(false) };
        let seen: Vec<_> = finders.iter().map(|index| results[*index].run_task.id.clone()).collect();
        own.retain(|index| readers.contains(index) || (results[*index].priority > first && !finders.contains(index)));
        own.sort_by_key(|index| results[*index].priority);

        let (mut repeated, mut batch_at) = (Vec::new(), None);
        for index in own {
            let old = self.state.results[index].clone();
            if batch_at.replace(old.priority) != Some(old.priority) {
                place = (old.priority.max(place.0.saturating_add(1)), place.1 + 1);
            }
            let is_overridden_ahead = old.progress.overridden.is_some() && old.progress.started_at.is_none();
            if old.status == ResultStatus::Pending || is_overridden_ahead {
                let result = &mut self.state.results[index];
                (result.priority, result.progress.batch) = place;
                continue;
            }
            let new = self.add_result_like(&old, old.run_task.clone(), stage, place);
            // Each pair repeats a stage once at most.
            new.progress.unseen.retain(|other| !seen.contains(other));
            self.state.results[index].progress.superseded_by = Some(new.id.clone());
            repeated.push(old.id);
        }
        self.log(LogType::StageRepeated, json!({ "stage": stage, "result_ids": repeated }));
        Ok(true)
    }
}
