//! Workflows: the draft, settings, publishing and versions.

use maud::{Markup, html};
use runtask_engine::catalog::Unwanted;
use runtask_machine::{Error, Result, RunTask, Stage};
use runtask_wire::{Definition, Trigger, Workflow};
use serde_json::{Value, json};

use super::super::kit::*;
use super::super::{Route, routes};
use super::binding;
use crate::extract::{Path, parse_json};

const NAME: Field = Field::new(Kind::Text, "name", "Name").required();
const WORKSPACE: Field = Field::new(Kind::Choice, "workspace", "Workspace");
const DRAFT: &[Field] = &[
    NAME,
    WORKSPACE,
    Field::new(Kind::Choice, "last_stage", "Last stage").hint("A caller cannot stop sooner."),
    Field::new(Kind::Check, "requires_api_key", "Requires the initiator's API key"),
];
const TRIGGER: &[Field] = &[
    Field::new(Kind::Choice, "type", "When"),
    Field::new(Kind::Text, "text", "Label or command").required(),
    Field::new(Kind::Check, "require_write", "A label's sender must have write access"),
];
const SETTINGS: &[Field] = &[
    Field::new(Kind::Text, "key", "Key").required(),
    Field::new(Kind::Number, "concurrency_limit", "Concurrency limit").hint("Blank for none."),
    Field::new(Kind::Check, "paused", "Paused").hint("No new run starts."),
];

pub(super) fn routes() -> Vec<Route> {
    // Each address of the draft's forms holds the revision that was shown, so that none saves over a newer one.
    routes![
        get "/workflows" => list,
        post "/workflows" => create,
        get "/workflows/{workflow}" => async |ui, Path(id): Path<String>| show(ui, &id).await,
        post "/workflows/{workflow}/draft/{revision}" => async |ui, Path((id, revision)), form| edit(ui, id, revision, form, |_, form| form.json(DRAFT)).await,
        post "/workflows/{workflow}/draft/{revision}/bindings" => async |ui, Path((id, revision)), form| {
            edit(ui, id, revision, form, |draft, form| splice("bindings", draft, None, Some(form.json(binding::NEW)?))).await
        },
        post "/workflows/{workflow}/draft/{revision}/bindings/{index}" => async |ui, Path((id, revision, index)), form| {
            edit(ui, id, revision, form, |draft, form| splice("bindings", draft, Some(index), Some(form.json(binding::EDIT)?))).await
        },
        post "/workflows/{workflow}/draft/{revision}/bindings/{index}/delete" => async |ui, Path((id, revision, index)), form| {
            edit(ui, id, revision, form, |draft, _| splice("bindings", draft, Some(index), None)).await
        },
        post "/workflows/{workflow}/draft/{revision}/triggers" => async |ui, Path((id, revision)), form| {
            edit(ui, id, revision, form, |draft, form| splice("triggers", draft, None, Some(trigger_from(form)))).await
        },
        post "/workflows/{workflow}/draft/{revision}/triggers/{index}/delete" => async |ui, Path((id, revision, index)), form| {
            edit(ui, id, revision, form, |draft, _| splice("triggers", draft, Some(index), None)).await
        },
        post "/workflows/{workflow}/draft/{revision}/publish" => publish,
        get "/workflows/{workflow}/settings" => async |ui, Path(id): Path<String>| settings(ui, &id).await,
        post "/workflows/{workflow}/settings" => save_settings,
        get "/workflows/{workflow}/versions" => versions,
        post "/workflows/{workflow}/delete" => delete,
    ]
}

fn status(workflow: &Workflow) -> Markup {
    html! {
        @match workflow.published_version { Some(version) => { (badge("published")) " v" (version) }, None => (badge("draft")) }
        @if workflow.paused { " " (badge("paused")) }
        @if workflow.has_unpublished_changes && workflow.published_version.is_some() { " " (tag("unpublished changes")) }
    }
}

fn trigger_words(trigger: &Trigger) -> Markup {
    let (words, text, require_write) = match trigger {
        Trigger::IssueLabel { label, require_write } => ("Issue label ", label, *require_write),
        Trigger::PrLabel { label, require_write } => ("Pull request label ", label, *require_write),
        Trigger::PrComment { command } => ("Pull request comment ", command, false),
    };
    html! { span { (words) code { (text) } @if require_write { " " (tag("needs write access")) } } }
}

fn task_name<'a>(tasks: &'a [RunTask], id: &runtask_machine::id::RunTaskId) -> &'a str {
    tasks.iter().find(|task| task.id == *id).map_or(binding::DELETED, |task| &task.name)
}

async fn list(ui: Ui) -> Shown {
    let member = ui.member()?;
    let workflows = ui.app.catalog.workflows(&member, &ui.page_request(100)).await?;
    let workspaces = every(async |page| ui.app.catalog.workspaces(&member, &page).await).await?;
    let row = |workflow: &Workflow| {
        [
            html! { a.name href={ "/workflows/" (workflow.id.as_str()) } { (workflow.draft.name) } div.sub { code { (workflow.key) } } },
            status(workflow),
            html! { @for workspace in workspaces.iter().filter(|workspace| Some(&workspace.id) == workflow.draft.workspace.as_ref()) { (workspace.name) } },
            html! { @for trigger in workflow.published().iter().flat_map(|published| &published.triggers) { div { (trigger_words(trigger)) } } },
        ]
    };
    let form = ui
        .form("/workflows", &[NAME, WORKSPACE], &())
        .options("workspace", workspaces.iter().map(|workspace| (&workspace.id, &workspace.name)));
    let page = html! {
        (heading("Workflows", "Versioned recipes on a workspace, with bindings and triggers of their own.", html! {}))
        section.card { (table(["Name", "Status", "Workspace", "Triggers"], workflows.items.iter().map(row), "No workflows yet.")) (ui.pager(&workflows)) }
        (ui.for_admins(section("New workflow", form.in_a_row().submit("Create"))))
    };
    ui.page("Workflows", page).await
}

pub(crate) async fn frame(ui: &Ui, workflow: &Workflow, tab: &str, content: Markup) -> Shown {
    let base = format!("/workflows/{}", workflow.id);
    let mut views = vec![
        (base.clone(), "Draft"),
        (format!("{base}/settings"), "Settings"),
        (format!("{base}/versions"), "Versions"),
    ];
    views.extend(ui.caller.is_admin().then(|| (format!("{base}/audit"), "Audit")));
    let actions = html! {
        @if workflow.published_version.is_some() && !workflow.paused { a.button href={ "/launch?workflow=" (workflow.key) } { "Launch" } }
        @if workflow.has_unpublished_changes { (ui.for_admins(ui.button(&format!("{base}/draft/{}/publish", workflow.revision), "Publish", "primary", None))) }
    };
    let page = html! { (heading(&workflow.draft.name, html! { code { (workflow.key) } " " (status(workflow)) }, actions)) (tabs(&views, tab)) (content) };
    ui.page(&workflow.draft.name, page).await
}

async fn show(ui: Ui, id: &str) -> Shown {
    let member = ui.member()?;
    let workflow = ui.app.catalog.workflow(&member, id).await?;
    let (draft, base) = (&workflow.draft, format!("/workflows/{}/draft/{}", workflow.id, workflow.revision));
    let tasks = every(async |page| ui.app.catalog.run_tasks(&member, &page).await).await?;
    let workspaces = every(async |page| ui.app.catalog.workspaces(&member, &page).await).await?;
    let stages =
        [("", "Up to the caller")].into_iter().chain(Stage::ALL.iter().map(|stage| (stage.as_str(), stage.as_str())));
    let has_workspace = workspaces.iter().any(|workspace| Some(&workspace.id) == draft.workspace.as_ref());
    let choices = workspaces.iter().map(|workspace| (workspace.id.as_str(), workspace.name.as_str()));
    let choices = (!has_workspace).then_some(("", "None yet")).into_iter().chain(choices);
    let form = ui.form(&base, DRAFT, draft).editing().options("workspace", choices);
    let mut bindings: Vec<_> = draft.bindings.iter().enumerate().collect();
    bindings.sort_by_key(|(_, binding)| (binding.stage, binding.priority));
    let kinds = [
        ("issue_label", "An issue is labeled"),
        ("pr_label", "A pull request is labeled"),
        ("pr_comment", "A pull request gets a comment"),
    ];
    let content = html! {
        section.card { (form.options("last_stage", stages).for_admins().submit("Save draft")) }
        (section("Bindings", html! {
            p.hint { "On top of the workspace's. What must always run belongs there." }
            @for (index, one) in bindings { (binding::editor(&ui, &format!("{base}/bindings/{index}"), &tasks, one)) }
            (binding::adder(&ui, format!("{base}/bindings"), &tasks))
        }))
        (section("Triggers", html! {
            @if draft.triggers.is_empty() { p.hint { "Nothing on GitHub starts it." } }
            @for (index, trigger) in draft.triggers.iter().enumerate() {
                div.line { (trigger_words(trigger)) (ui.for_admins(ui.button(&format!("{base}/triggers/{index}/delete"), "Remove", "danger", None))) }
            }
            (ui.for_admins(ui.form(format!("{base}/triggers"), TRIGGER, &()).options("type", kinds).in_a_row().submit("Add")))
        }))
    };
    frame(&ui, &workflow, "Draft", content).await
}

async fn settings(ui: Ui, id: &str) -> Shown {
    let workflow = ui.app.catalog.workflow(&ui.member()?, id).await?;
    let base = format!("/workflows/{}", workflow.id);
    let content = html! {
        section.card { p.hint { "These take effect at once, and make no version." } (ui.form(format!("{base}/settings"), SETTINGS, &workflow).editing().for_admins().submit("Save settings")) }
        (ui.for_admins(html! { section.card { div.line { span { "Deleting keeps its finished runs and its audit trail." } (ui.delete_button(&base, &workflow.draft.name)) } } }))
    };
    frame(&ui, &workflow, "Settings", content).await
}

async fn versions(ui: Ui, Path(id): Path<String>) -> Shown {
    let member = ui.member()?;
    let (workflow, versions) = (
        ui.app.catalog.workflow(&member, &id).await?,
        ui.app.catalog.workflow_versions(&member, &id, &ui.page_request(50)).await?,
    );
    let tasks = every(async |page| ui.app.catalog.run_tasks(&member, &page).await).await?;
    let users = every(async |page| ui.app.identity.users(&member, &page).await).await?;
    let rows = versions.items.iter().map(|version| {
        let publisher = users.iter().find(|user| Some(&user.id) == version.published_by.as_ref());
        [
            html! { strong { "v" (version.version) } " " (version.definition.name) @if let Some(stage) = version.definition.last_stage { div.sub { "to " (stage.as_str()) } } },
            html! { @for one in &version.definition.bindings { div { (task_name(&tasks, &one.run_task_id)) " " span.sub { (one.stage.as_str()) " · priority " (one.priority) " · " (one.enforcement_level.as_str()) } (binding::when(one.when.as_deref())) } } },
            html! { @for trigger in &version.definition.triggers { div { (trigger_words(trigger)) } } },
            html! { (ui.time(version.published_at)) @if let Some(user) = publisher { div.sub { "by " (user.name) } } },
        ]
    });
    frame(&ui, &workflow, "Versions", html! { section.card { (table(["Version", "Bindings", "Triggers", "Published"], rows, "Not published yet.")) (ui.pager(&versions)) } }).await
}

/// One of the draft's lists with an item added, changed or removed.
fn splice(list: &str, draft: &Definition, index: Option<usize>, item: Option<Value>) -> Result<Value> {
    let mut items = json!(draft)[list].as_array().cloned().unwrap_or_default();
    match (index, item) {
        (Some(index), _) if index >= items.len() => {
            return Err(Error::conflict("the draft has changed since; look again"));
        }
        (Some(index), Some(Value::Object(changes))) => {
            changes.into_iter().for_each(|(name, value)| items[index][name] = value)
        }
        (Some(index), _) => drop(items.remove(index)),
        (None, item) => items.extend(item),
    }
    Ok(json!({ list: items }))
}

fn trigger_from(form: &Submitted) -> Value {
    match form.get("type") {
        "pr_comment" => json!({ "type": "pr_comment", "command": form.get("text") }),
        kind => {
            json!({ "type": kind, "label": form.get("text"), "require_write": !form.get("require_write").is_empty() })
        }
    }
}

/// Saves the fields that `changes` makes of the draft and the form.
async fn edit(
    ui: Ui,
    id: String,
    revision: u32,
    form: Submitted,
    changes: impl FnOnce(&Definition, &Submitted) -> Result<Value>,
) -> Shown {
    let admin = ui.admin()?;
    let workflow = ui.app.catalog.workflow(&admin, &id).await?;
    let outcome = async {
        let mut fields = changes(&workflow.draft, &form)?;
        fields["revision"] = revision.into();
        ui.app.catalog.update_workflow(&admin, &id, parse_json(fields.to_string().as_bytes())?).await
    };
    let outcome = outcome.await.map(|_| format!("/workflows/{}?done=saved", workflow.id));
    // Not the forms of single bindings: their positions may now be those of others.
    let address = |revision: u32, form: &str| format!("/workflows/{}/draft/{revision}{form}", workflow.id);
    let form = ["", "/bindings", "/triggers"]
        .iter()
        .fold(form, |form, path| form.moved(&address(revision, path), &address(workflow.revision, path)));
    ui.then(form, outcome, async |ui| show(ui, &id).await).await
}

async fn create(ui: Ui, form: Submitted) -> Shown {
    let admin = ui.admin()?;
    let outcome = async { ui.app.catalog.create_workflow(&admin, form.parse(&[NAME, WORKSPACE])?).await }.await;
    ui.then(form, outcome.map(|workflow| format!("/workflows/{}?done=saved", workflow.id)), list).await
}

async fn publish(ui: Ui, Path((id, revision)): Path<(String, u32)>, form: Submitted) -> Shown {
    let outcome =
        ui.app.catalog.publish_workflow(&ui.admin()?, &id, runtask_wire::Publish { revision: Some(revision) }).await;
    ui.then(form, outcome.map(|workflow| format!("/workflows/{}?done=published", workflow.id)), async |ui| {
        show(ui, &id).await
    })
    .await
}

async fn save_settings(ui: Ui, Path(id): Path<String>, form: Submitted) -> Shown {
    let admin = ui.admin()?;
    let outcome = async { ui.app.catalog.update_workflow_settings(&admin, &id, form.parse(SETTINGS)?).await }.await;
    ui.then(form, outcome.map(|workflow| format!("/workflows/{}/settings?done=saved", workflow.id)), async |ui| {
        settings(ui, &id).await
    })
    .await
}

async fn delete(ui: Ui, Path(id): Path<String>, form: Submitted) -> Shown {
    let outcome = ui.app.admin.delete_record(&ui.admin()?, Unwanted::Workflow(id.clone())).await;
    ui.then(form, outcome.map(|()| "/workflows?done=deleted".to_owned()), async |ui| settings(ui, &id).await).await
}
