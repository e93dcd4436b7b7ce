//! The events and audit rows of a transition.

use serde_json::{Value, json};

use super::{Effect, Event, Flow, Transition};
use crate::Error;
use crate::audit::{Actor, Entry};

/// Past this many events a run takes no more from outside. The engine's own are always kept.
const MAX_EVENTS: u32 = 100_000;

impl Transition<'_, '_> {
    pub(super) fn append(&mut self, event: &Event) -> Flow {
        if self.log_is_full() {
            return Err(Error::invalid(format!("the run's log has reached its limit of {MAX_EVENTS} events")).into());
        }
        self.push_event(event.clone());
        Ok(())
    }

    pub(super) fn log_is_full(&self) -> bool {
        self.state.run.progress.event_count >= MAX_EVENTS
    }

    pub(super) fn log(&mut self, kind: &str, mut payload: Value) {
        crate::json::drop_nulls(&mut payload);
        self.push_event(Event { kind: format!("runtask.{kind}"), payload, author: None, created_at: self.world.now });
    }

    pub(super) fn log_result(&mut self, kind: &str, index: usize, mut payload: Value) {
        let result = &self.state.results[index];
        payload["result_id"] = result.id.as_str().into();
        payload["run_task_name"] = result.run_task.name.as_str().into();
        payload["stage"] = result.stage.as_str().into();
        self.log(kind, payload);
    }

    fn push_event(&mut self, event: Event) {
        self.state.run.progress.event_count += 1;
        self.effects.push(Effect::Log { position: self.state.run.progress.event_count, event });
    }

    /// Audits something that happened to the run as a whole.
    pub(super) fn audit_run(&mut self, by: &Actor, verb: &str, changed: Value, details: Value) {
        let run = &self.state.run;
        let entry = Entry::new(by, "workflow_run", verb, &run.id).changed(changed);
        self.audit(entry.details(json!({ "workspace": run.progress.workspace_name })).details(details));
    }

    pub(super) fn audit_result(&mut self, by: &Actor, verb: &str, index: usize, changed: Value, details: Value) {
        let result = &self.state.results[index];
        let about = json!({
            "step_path": result.path(),
            "action_id": result.run_task.id,
            "action_version": result.run_task.revision,
            "enforcement_level": result.enforcement,
        });
        self.audit(Entry::new(by, "result", verb, &result.id).changed(changed).details(about).details(details));
    }

    fn audit(&mut self, entry: Entry) {
        self.effects.push(Effect::Audit(Box::new(Entry { run_id: Some(self.state.run.id.clone()), ..entry })));
    }
}
