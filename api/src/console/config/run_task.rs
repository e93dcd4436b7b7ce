//! Run tasks.

use maud::{Markup, html};
use runtask_engine::Result;
use runtask_engine::binding::{Enforcement, Stage};
use runtask_engine::run_task::{PlanAccess, RunTask, RunTaskFields, RunTaskKind, Verification};
use runtask_engine::user::UserKind;
use serde_json::json;

use super::super::kit::*;
use super::super::{Route, routes};
use crate::extract::Path;

const NAME: &[Field] = &[
    Field::new(Kind::Hidden, "kind", ""),
    Field::new(Kind::Text, "name", "Name").required(),
    Field::new(Kind::Text, "description", "Description"),
];
const WEBHOOK: &[Field] = &[
    Field::new(Kind::Text, "endpoint_url", "Endpoint URL").required(),
    Field::new(Kind::Secret, "hmac_key", "HMAC key").hint("Signs the webhooks. Leave it blank to keep it as it is."),
    Field::new(Kind::NumberChoice, "application_id", "Application").hint("Optional. Signs and scopes its tokens."),
    Field::new(Kind::Choice, "plan_access", "Plan access")
        .hint("Redacted hides the plan's secrets. None hides the plan."),
    Field::new(Kind::Number, "max_attempts", "Delivery attempts"),
];
const APPROVAL: &[Field] = &[
    Field::new(Kind::Choices, "approval.approvers", "Approvers"),
    Field::new(Kind::Number, "approval.required", "Approvals needed").hint("One rejection fails it."),
    Field::new(Kind::Secret, "approval.notification_url", "Notification URL")
        .hint("A Slack-compatible incoming webhook. Leave it blank to keep it as it is."),
    Field::new(Kind::Check, "approval.allow_self", "Whoever asked for the change may approve it"),
];
const PLACE: &[Field] = &[
    Field::new(Kind::Number, "timeout_seconds", "Silence limit (seconds)"),
    Field::new(Kind::Number, "max_run_seconds", "Total limit (seconds)"),
    Field::new(Kind::Check, "enabled", "Enabled"),
    Field::new(Kind::Check, "is_global", "Global")
        .hint("Joins every workspace, at the stages, level and priority below."),
    Field::new(Kind::Choices, "global_stages", "Global stages"),
    Field::new(Kind::Choice, "global_enforcement_level", "Global enforcement"),
    Field::new(Kind::Number, "global_priority", "Global Priority").hint("Lower numbers run first."),
];

fn fields(kind: RunTaskKind) -> Vec<Field> {
    [NAME, if kind == RunTaskKind::Approval { APPROVAL } else { WEBHOOK }, PLACE].concat()
}

pub(super) fn routes() -> Vec<Route> {
    routes![
        get "/run-tasks" => list,
        get "/run-tasks/new" => async |ui: Ui| {
            let kind = ui.query("kind").map_or(Ok(RunTaskKind::Webhook), |kind| kind.parse())?;
            new(ui, kind).await
        },
        post "/run-tasks/new" => create,
        get "/run-tasks/{run_task_id}" => async |ui, Path(id): Path<String>| show(ui, &id, None).await,
        post "/run-tasks/{run_task_id}" => update,
        post "/run-tasks/{run_task_id}/test" => test,
        post "/run-tasks/{run_task_id}/delete" => delete,
    ]
}

async fn list(ui: Ui) -> Shown {
    let tasks = ui.app.run_tasks(&ui.member()?, &ui.page_request(100)).await?;
    let row = |task: &RunTask| {
        [
            html! { a.name href={ "/run-tasks/" (task.id.as_str()) } { (task.name) } div.sub { (task.description) } },
            html! { (task.global_priority) },
            html! { (task.kind.as_str()) @if task.kind == RunTaskKind::Webhook { div.sub { "plan " (task.plan_access.as_str()) } } },
            html! { @if task.is_global { @for stage in &task.global_stages { code { (stage.as_str()) } " " } (tag(task.global_enforcement_level)) } @else { span.sub { "no" } } },
            badge(if task.enabled { "active" } else { "disabled" }),
        ]
    };
    let actions = html! { a.button href="/run-tasks/new?kind=approval" { "New approval" } a.button.primary href="/run-tasks/new" { "New run task" } };
    let page = html! {
        (heading("Run tasks", "Scanners, cost checks and approvals, by global priority.", ui.for_admins(actions)))
        section.card { (table(["Name", "Priority", "Kind", "Global", "Status"], tasks.items.iter().map(row), "No run tasks yet.")) (ui.pager(&tasks)) }
    };
    ui.page("Run tasks", page).await
}

async fn form(
    ui: &Ui,
    action: String,
    kind: RunTaskKind,
    record: &impl serde::Serialize,
    label: &str,
) -> Result<Markup> {
    let (member, fields) = (ui.member()?, fields(kind));
    let applications = every(async |page| ui.app.applications(&member, &page).await).await?;
    let users = every(async |page| ui.app.users(&member, &page).await).await?;
    let applications = applications.into_iter().map(|application| (application.id.to_string(), application.name));
    let form = ui.form(action, &fields, record).for_admins();
    let form = form.options("application_id", [(String::new(), "None".to_owned())].into_iter().chain(applications));
    let form = form.options(
        "approval.approvers",
        users.iter().filter(|user| user.kind == UserKind::Person).map(|user| (&user.id, &user.name)),
    );
    Ok(
        html! { section.card { (form.words("plan_access", PlanAccess::ALL).words("global_stages", Stage::ALL).words("global_enforcement_level", Enforcement::ALL).submit(label)) } },
    )
}

async fn new(ui: Ui, kind: RunTaskKind) -> Shown {
    ui.admin()?;
    let blank = RunTaskFields { name: Some(String::new()), kind: Some(kind), ..RunTaskFields::default() }
        .defaults(ui.app.now())?;
    let mut blank = json!(blank);
    // An approval that only warns is rarely what is meant.
    if kind == RunTaskKind::Approval {
        blank["global_enforcement_level"] = json!(Enforcement::Mandatory);
    }
    let title = if kind == RunTaskKind::Approval { "New approval" } else { "New run task" };
    let form = form(&ui, "/run-tasks/new".to_owned(), kind, &blank, "Create").await?;
    ui.page(title, html! { (heading(title, "It runs once it is global, or bound in a workspace or a workflow.", html! {})) (form) }).await
}

async fn show(ui: Ui, id: &str, tested: Option<Verification>) -> Shown {
    let (task, base) = (ui.app.run_task(&ui.member()?, &id.into()).await?, format!("/run-tasks/{id}"));
    let actions = html! {
        @if task.kind == RunTaskKind::Webhook { (ui.for_admins(ui.button(&format!("{base}/test"), "Test", "", None))) }
        (ui.delete_button(&base, &task.name))
    };
    let secret = match task.kind {
        RunTaskKind::Webhook => {
            if task.has_hmac_key {
                "signed"
            } else {
                "not signed"
            }
        }
        RunTaskKind::Approval => {
            if task.has_notification_url {
                "notifies a channel"
            } else {
                "notifies nobody"
            }
        }
    };
    let page = html! {
        (heading(&task.name, html! { code { (id) } " · revision " (task.revision) " · " (secret) }, actions))
        @if let Some(tested) = tested {
            p.notice.good[tested.ok].bad[!tested.ok] role="status" {
                @match &tested.error { Some(error) => { "The test failed: " (error) }, None => { "The endpoint answered " (tested.status.unwrap_or_default()) } }
                " (" (tested.duration_ms) " ms)"
            }
        }
        (form(&ui, base, task.kind, &task, "Save").await?)
    };
    ui.page(&task.name, page).await
}

async fn create(ui: Ui, form: Submitted) -> Shown {
    let (admin, kind) = (ui.admin()?, form.get("kind").parse()?);
    let outcome = async { ui.app.create_run_task(&admin, form.parse(&fields(kind))?).await }.await;
    ui.then(form, outcome.map(|task| format!("/run-tasks/{}?done=saved", task.id)), async |ui| new(ui, kind).await)
        .await
}

async fn update(ui: Ui, Path(id): Path<String>, form: Submitted) -> Shown {
    let admin = ui.admin()?;
    let task = ui.app.run_task(&admin, &id.as_str().into()).await?;
    let outcome = async { ui.app.update_run_task(&admin, &task.id, form.parse(&fields(task.kind))?).await }.await;
    ui.then(form, outcome.map(|_| format!("/run-tasks/{id}?done=saved")), async |ui| show(ui, &id, None).await).await
}

async fn test(ui: Ui, Path(id): Path<String>, _: Submitted) -> Shown {
    let tested = ui.app.test_run_task(&ui.admin()?, &id.as_str().into()).await?;
    show(ui, &id, Some(tested)).await
}

async fn delete(ui: Ui, Path(id): Path<String>, form: Submitted) -> Shown {
    let outcome = ui.app.delete_run_task(&ui.admin()?, &id.as_str().into()).await;
    ui.then(form, outcome.map(|()| "/run-tasks?done=deleted".to_owned()), async |ui| show(ui, &id, None).await).await
}
