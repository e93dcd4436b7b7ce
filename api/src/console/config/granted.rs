//! On a workspace's page: what each of its labels brings, and which teams may do what.

use maud::{Markup, html};
use runtask_machine::{RunTask, Workspace};
use runtask_wire::Team;

use super::super::kit::*;

fn link(team: &Team) -> Markup {
    html! { a href={ "/teams/" (team.id.as_str()) } { (team.name) } }
}

/// The other labels that it takes.
fn together(label: &str, needed: &[String]) -> Markup {
    let others: Vec<_> = needed.iter().map(String::as_str).filter(|other| *other != label).collect();
    html! { @if !others.is_empty() { " " span.sub { "together with " (others.join(" and ")) } } }
}

pub(super) fn labels(workspace: &Workspace, tasks: &[RunTask], teams: &[Team]) -> Markup {
    let row = |label: &String| {
        let tasks: Vec<_> =
            tasks.iter().filter(|task| task.joins(workspace) && task.global_labels.contains(label)).collect();
        let grants = teams.iter().flat_map(|team| team.grants.iter().map(move |grant| (team, grant)));
        let grants: Vec<_> =
            grants.filter(|(_, grant)| grant.reaches(workspace) && grant.labels.contains(label)).collect();
        [
            html! { code { (label) } },
            html! {
                @if tasks.is_empty() { span.sub { "none" } }
                @for task in tasks {
                    div {
                        a href={ "/run-tasks/" (task.id.as_str()) } { (task.name) } " " (tag(task.global_enforcement_level))
                        @for stage in &task.global_stages { " " code { (stage.as_str()) } }
                        @if let Some(when) = &task.global_when { " when " code { (when) } }
                        (together(label, &task.global_labels))
                    }
                }
            },
            html! {
                @if grants.is_empty() { span.sub { "none" } }
                @for (team, grant) in grants { div { (link(team)) " " (tag(grant.access)) (together(label, &grant.labels)) } }
            },
        ]
    };
    html! {
        (table(["Label", "Run tasks that it brings", "Grants that it brings"], workspace.labels.iter().map(row), "No labels."))
        @if !workspace.labels.is_empty() { p.hint { "Policies and conditions can read them too, as " code { "workspace.labels" } "." } }
    }
}

pub(super) fn access(workspace: &Workspace, teams: &[Team]) -> Markup {
    let rows = teams.iter().filter_map(|team| Some([link(team), tag(team.access_to(workspace)?)]));
    html! {
        p {
            @if workspace.restricted { "It is restricted: only admins, and teams with run or operate, may start runs." }
            @else { "It is not restricted: every member may start runs." }
        }
        (table(["Team", "Access"], rows, "No team has a grant on it."))
    }
}
