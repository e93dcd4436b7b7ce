//! The events and audit rows of a transition.

use serde_json::{Value, json};

use super::{Effect, Flow, Transition};
use crate::{Actor, AuditOperation, Entry, Error, Event, LogType, TaskResult};

/// Past this many events a run takes no more from outside. The engine's own are always kept.
const MAX_EVENTS: u32 = 100_000;

impl Transition<'_, '_> {
    pub(super) fn append(&mut self, event: &Event) -> Flow {
        self.state.run.check_unpurged("added to")?;
        if self.log_is_full() {
            return Err(Error::invalid(format!("the run's log has reached its limit of {MAX_EVENTS} events")).into());
        }
        self.push_event(event.clone());
        Ok(())
    }

    pub(super) fn log_is_full(&self) -> bool {
        self.state.run.progress.event_count >= MAX_EVENTS
    }

    pub(super) fn log(&mut self, kind: LogType, mut payload: Value) {
        crate::json::drop_nulls(&mut payload);
        self.push_event(Event { kind: kind.as_str().to_owned(), payload, author: None, created_at: self.world.now });
    }

    pub(super) fn log_result(&mut self, kind: LogType, index: usize, mut payload: Value) {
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
    pub(super) fn audit_run(&mut self, by: &Actor, operation: AuditOperation, changed: Value, details: Value) {
        let run = &self.state.run;
        let entry = Entry::new(by, operation, &run.id).changed(changed);
        self.audit(entry.details(json!({ "workspace": run.progress.workspace_name })).details(details));
    }

    /// On this run, and on the one that it replays, if any.
    pub(super) fn audit_replay(&mut self, by: &Actor, reason: Option<&str>) {
        let run = &self.state.run;
        let Some(first) = run.request.replay_of.clone() else { return };
        let details = json!({ "reason": reason, "replay_of": first, "replayed_as": run.id, "workspace": run.progress.workspace_name });
        for id in [first, run.id.clone()] {
            let entry = Entry::new(by, AuditOperation::RunReplay, &id).details(details.clone());
            self.audit(Entry { run_id: Some(id), ..entry });
        }
    }

    pub(super) fn audit_result(
        &mut self,
        by: &Actor,
        operation: AuditOperation,
        index: usize,
        changed: Value,
        details: Value,
    ) {
        let result = &self.state.results[index];
        self.audit(Entry::new(by, operation, &result.id).changed(changed).details(result.audited()).details(details));
    }

    fn audit(&mut self, mut entry: Entry) {
        let run = &self.state.run;
        if *entry.run_id.get_or_insert_with(|| run.id.clone()) == run.id && entry.changed_data.get("status").is_none() {
            entry.details["status"] = run.status.as_str().into();
        }
        if let Some(workflow) = &run.request.workflow {
            entry.workflow_id = Some(workflow.id.clone());
            entry = entry.details(json!({ "workflow_name": workflow.name, "workflow_key": workflow.key, "workflow_version": workflow.version }));
        }
        self.effects.push(Effect::Audit(Box::new(entry)));
    }
}

impl TaskResult {
    /// How an audit row names it.
    pub(super) fn audited(&self) -> Value {
        json!({
            "step_path": self.path(),
            "action_id": self.run_task.id,
            "action_version": self.run_task.revision,
            "enforcement_level": self.enforcement,
        })
    }
}
