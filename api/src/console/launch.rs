//! Launching a published workflow, for an issue or with a plan file.

use axum::extract::{DefaultBodyLimit, Multipart};
use axum::handler::Handler;
use axum::http::HeaderMap;
use maud::html;
use runtask_engine::identity::Member;
use runtask_machine::{Error, Result};
use runtask_plan::MAX_BYTES;
use runtask_wire::{NewRun, Trigger, Wait, Workflow};

use super::kit::*;
use super::{Route, routes};

const FIELDS: &[Field] = &[
    Field::new(Kind::Choice, "workflow", "Workflow").required(),
    Field::new(Kind::Number, "issue_number", "Issue number")
        .hint("If the run is about an issue of the workspace's repository."),
    Field::new(Kind::Text, "message", "Message").hint("What the change is, for approvers and run tasks."),
    Field::new(Kind::File, "plan", "Plan file")
        .hint("The output of terraform show -json PLANFILE, if the change has a plan."),
];

pub(super) fn routes() -> Vec<Route> {
    routes![get "/launch" => show, post "/launch" => launch.layer(DefaultBodyLimit::max(MAX_BYTES + (64 << 10)))]
}

async fn launchable(ui: &Ui, member: &Member) -> Result<Vec<Workflow>> {
    let workflows = every(async |page| ui.app.catalog.workflows(member, &page).await).await?;
    Ok(workflows.into_iter().filter(|workflow| workflow.published().is_some() && !workflow.paused).collect())
}

/// What a link to this page says, and where it goes. None for a user who cannot launch.
pub(super) async fn link(ui: &Ui) -> Result<Option<(&'static str, String)>> {
    let Ok(member) = ui.member() else { return Ok(None) };
    let workflows = launchable(ui, &member).await?;
    let resolver = workflows.iter().find(|workflow| {
        let mut triggers = workflow.published().into_iter().flat_map(|definition| &definition.triggers);
        triggers.any(|trigger| matches!(trigger, Trigger::IssueLabel { .. }))
    });
    Ok(Some(match resolver {
        // A key holds nothing that a URL would have to escape.
        Some(workflow) => ("Resolve an issue", format!("/launch?workflow={}", workflow.key)),
        None => ("Launch workflow", "/launch".to_owned()),
    }))
}

async fn show(ui: Ui) -> Shown {
    let workflows = launchable(&ui, &ui.member()?).await?;
    let options = workflows.iter().filter_map(|workflow| Some((&workflow.key, &workflow.published()?.name)));
    let chosen = serde_json::json!({ "workflow": ui.query("workflow"), "issue_number": ui.query("issue") });
    let page = html! {
        (heading("Launch workflow", "The run is yours, and uses the workflow's latest published version.", html! {}))
        section.card {
            @if workflows.is_empty() {
                div.empty { p { "No workflow is published yet." } a.button href="/workflows" { "Go to the workflows" } }
            } @else { (ui.form("/launch", FIELDS, &chosen).options("workflow", options).submit("Launch")) }
        }
    };
    ui.page("Launch workflow", page).await
}

async fn launch(
    ui: Ui,
    headers: HeaderMap,
    parts: Result<Multipart, axum::extract::multipart::MultipartRejection>,
) -> Shown {
    let member = ui.member()?;
    let mut parts = parts.map_err(|_| Error::unreadable("the form must be sent as multipart/form-data"))?;
    let unreadable = |error: axum::extract::multipart::MultipartError| match error.status().as_u16() {
        413 => Error::too_large(format!("the plan is larger than the limit of {} MiB", MAX_BYTES >> 20)),
        _ => Error::unreadable("the form was cut short"),
    };
    let (mut values, mut file) = (Vec::new(), None);
    while let Some(mut part) = parts.next_field().await.map_err(unreadable)? {
        let (name, is_chosen) =
            (part.name().unwrap_or_default().to_owned(), part.file_name().is_some_and(|name| !name.is_empty()));
        if name == "plan" {
            let mut bytes = Vec::new();
            while let Some(chunk) = part.chunk().await.map_err(unreadable)? {
                crate::extract::append(&mut bytes, &chunk, MAX_BYTES)?;
            }
            // An empty file that was chosen is refused as a plan, not taken for none.
            file = Some(bytes).filter(|file| is_chosen || !file.is_empty());
            values.extend(file.is_some().then(|| (name, "chosen".to_owned())));
        } else {
            values.push((name, part.text().await.map_err(unreadable)?));
        }
    }
    let form = Submitted::new("/launch", values);
    form.check_forgery(&ui.app, &headers)?;
    let outcome = async {
        let new: NewRun = form.parse(FIELDS)?;
        ui.app
            .runs
            .create_run_with_file(
                &member.into(),
                NewRun { post_to_github: new.issue_number.map(|_| true), ..new },
                file,
                None,
                Wait::default(),
            )
            .await
    };
    let outcome = outcome.await.map(|run| format!("/runs/{}", run.id)).map_err(|error| match error.to_string() {
        message if message.contains("plan") && error.kind() == runtask_machine::ErrorKind::Invalid => {
            Error::invalid(format!("plan: {message}"))
        }
        _ => error,
    });
    ui.then(form, outcome, show).await
}
