//! The forms for bindings, which a workspace and a workflow share, and the picture of their batches.

use maud::{Markup, html};
use runtask_machine::{BindingSource, Enforcement, RunTask, RunTaskKind, Stage};
use runtask_wire::{Schedule, ScheduledBinding};
use serde::Serialize;
use serde_json::json;

use super::super::kit::*;

pub(super) const DELETED: &str = "A deleted run task";
const WHEN: Field = Field::expression("when", "Condition");
pub(super) const NEW: &[Field] = &[
    Field::new(Kind::Choice, "run_task_id", "Run task").required(),
    Field::new(Kind::Choice, "stage", "Stage"),
    Field::new(Kind::Choice, "enforcement_level", "Enforcement"),
    Field::new(Kind::Number, "priority", "Priority").required(),
    WHEN.hint("Optional. It runs only if this holds, such as summary.delete + summary.replace > 0."),
];
pub(super) const EDIT: &[Field] = &[NEW[1], NEW[2], NEW[3], Field::new(Kind::Check, "enabled", "Enabled"), WHEN];

/// One binding, which posts to `action`.
pub(super) fn editor(ui: &Ui, action: &str, tasks: &[RunTask], binding: &impl Serialize) -> Markup {
    let record = json!(binding);
    let task = tasks.iter().find(|task| record["run_task_id"] == task.id.as_str());
    let name = task.map_or(DELETED, |task| &task.name);
    let advisory_kind = task.map(RunTask::kind).filter(|_| record["enforcement_level"] == "advisory");
    let form = ui
        .form(action, EDIT, binding)
        .words("stage", Stage::ALL)
        .words("enforcement_level", Enforcement::ALL)
        .in_a_row()
        .editing()
        .for_admins();
    html! {
        div.binding {
            h3 { (name) }
            (form.with_buttons(html! { button { "Save" } (ui.delete_in_form(action, "Remove", name)) }))
            @match advisory_kind {
                Some(RunTaskKind::Approval) => p.notice.warn { "This approval is advisory, so a rejection does not stop the change." },
                Some(RunTaskKind::Policy) => p.notice.warn { "This policy is advisory, so what it denies does not stop the change." },
                _ => {},
            }
        }
    }
}

pub(super) fn adder(ui: &Ui, action: String, tasks: &[RunTask]) -> Markup {
    let form = ui
        .form(action, NEW, &json!({ "stage": Stage::PostPlan, "priority": 0 }))
        .options("run_task_id", tasks.iter().map(|task| (&task.id, &task.name)));
    ui.for_admins(html! {
        div.binding.new {
            h3 { "Add a binding" }
            @if tasks.is_empty() { p.hint { a href="/run-tasks/new" { "Create a run task" } " first." } }
            @else { (form.words("stage", Stage::ALL).words("enforcement_level", Enforcement::ALL).in_a_row().submit("Add")) }
        }
    })
}

/// A binding's condition, in a list.
pub(super) fn when(condition: Option<&str>) -> Markup {
    html! { @if let Some(condition) = condition { div.sub { "when " (expression(condition)) } } }
}

pub(super) fn picture(schedule: &Schedule, tasks: &[RunTask]) -> Markup {
    let is_approval = |binding: &ScheduledBinding| {
        tasks.iter().any(|task| task.id == binding.run_task_id && task.kind() == RunTaskKind::Approval)
    };
    html! {
        ol.schedule {
            @for stage in &schedule.stages {
                li {
                    h3 { code { (stage.stage.as_str()) } @if stage.batches.is_empty() { " " span.sub { "nothing runs" } } }
                    @if let Some(why) = &stage.contradiction { p.notice.bad { "Every run fails here. " (sentence(why)) } }
                    ol {
                        @for batch in &stage.batches {
                            li {
                                span.sub { "Batch " (batch.index) " · priority " (batch.priority) }
                                ul {
                                    @for binding in &batch.bindings {
                                        li {
                                            (binding.run_task_name) " " span.sub { (binding.enforcement_level.as_str()) }
                                            @if binding.sources.contains(&BindingSource::Global) { " " (tag("global")) }
                                            @for condition in &binding.conditions {
                                                div.sub {
                                                    // With another binding, the condition may decide only the level.
                                                    @if !binding.is_conditional || binding.conditions.len() > 1 { (condition.enforcement_level.as_str()) " " }
                                                    @if binding.conditions.len() == 1 { "only " } "when " (expression(&condition.when))
                                                }
                                            }
                                        }
                                    }
                                }
                                @if batch.bindings.iter().any(is_approval) && !batch.bindings.iter().all(is_approval) {
                                    p.hint { "Approvers do not see the findings of their own batch. Give the approval a higher number." }
                                }
                            }
                        }
                    }
                }
            }
        }
    }
}
