//! Run tasks.

use axum::http::StatusCode;
use runtask_engine::catalog::Unwanted;
use runtask_engine::identity::{Admin, Member};
use runtask_machine::id::RunTaskId;
use runtask_machine::{Enforcement, Error, RunTask, Stage};
use runtask_wire::RunTaskFields;
use secrecy::SecretString;
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::document::{Include, ListUrl, Many, One, Paging, Resource, Sent};
use super::{check_organization, flag, id, taken_is_invalid, workspace, workspace_task};
use crate::App;
use crate::extract::{Body, Path, Query};
use crate::list::every;
use crate::problem::Answer;

pub(super) fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::new().routes(routes!(list_tasks, create_task)).routes(routes!(read_task, update_task, delete_task))
}

/// What is absent or null is kept.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
struct TaskAttributes {
    name: Option<String>,
    url: Option<String>,
    description: Option<String>,
    /// Only `task`.
    category: Option<String>,
    #[serde(alias = "hmac_key")]
    #[schema(value_type = Option<String>, write_only)]
    hmac_key: Option<SecretString>,
    #[serde(default, deserialize_with = "flag::read")]
    enabled: Option<bool>,
    #[serde(alias = "global_configuration")]
    global_configuration: Option<GlobalConfiguration>,
    #[serde(alias = "global_priority")]
    global_priority: Option<i64>,
}

#[derive(Default, Deserialize, ToSchema)]
// Strict, or a misspelt level would leave a global gate advisory. The capitals are those of go-tfe 1.50 to 1.75.
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
struct GlobalConfiguration {
    #[serde(default, alias = "Enabled", deserialize_with = "flag::read")]
    enabled: Option<bool>,
    #[serde(alias = "Stages")]
    stages: Option<Vec<Stage>>,
    #[serde(alias = "enforcement_level", alias = "EnforcementLevel")]
    enforcement_level: Option<Enforcement>,
}

fn fields(Sent { data }: Sent<TaskAttributes>) -> Answer<RunTaskFields> {
    let (attributes, relationships) = (data.attributes, data.relationships);
    if attributes.category.is_some_and(|category| category != "task") {
        return Err(Error::invalid("category must be task").into());
    }
    if ["agent-pool", "agent_pool"].iter().any(|name| !relationships[name]["data"].is_null()) {
        return Err(Error::invalid("agent-pool: there are no agents; the server calls the endpoint itself").into());
    }
    let global = attributes.global_configuration.unwrap_or_default();
    Ok(RunTaskFields {
        name: attributes.name,
        description: attributes.description,
        endpoint_url: attributes.url,
        hmac_key: attributes.hmac_key,
        enabled: attributes.enabled,
        is_global: global.enabled,
        // pytfe sends an empty list where its caller named none.
        global_stages: global.stages.filter(|stages| !stages.is_empty()),
        keeps_stage_order: true,
        global_enforcement_level: global.enforcement_level,
        global_priority: attributes.global_priority,
        ..RunTaskFields::default()
    })
}

/// Adds what `include` asks for to `included`.
async fn resource(
    app: &App,
    member: &Member,
    task: RunTask,
    include: Option<(&Include, &mut Vec<Resource>)>,
) -> Answer<Resource> {
    let attachments = app.catalog.attachments_of_run_task(member, &task.id).await?;
    if let Some((include, included)) = include.filter(|(include, _)| include.has("workspace-tasks")) {
        included.extend(attachments.iter().map(workspace_task::resource));
        if include.has("workspace-tasks.workspace") {
            for attachment in &attachments {
                included.push(workspace::resource(
                    app,
                    member,
                    &app.catalog.workspace(member, attachment.workspace_id.as_str()).await?,
                ));
            }
        }
    }
    let attributes = json!({
        "category": "task",
        "name": task.name,
        "url": task.endpoint_url().unwrap_or_default(),
        "description": task.description,
        "enabled": task.enabled,
        "hmac-key": null,
        "global-configuration": { "enabled": task.is_global, "stages": task.listed_global_stages, "enforcement-level": task.global_enforcement_level },
        "global-priority": task.global_priority,
    });
    let workspace_tasks = attachments.iter().map(|attachment| id::workspace_task(&attachment.workspace_id, &task.id));
    Ok(Resource::new("tasks", &task.id, attributes)
        .linked()
        .with_one("organization", "organizations", app.identity.organization(member).name)
        .with_many("workspace-tasks", "workspace-tasks", workspace_tasks))
}

/// List run tasks
#[utoipa::path(
    get,
    path = "/organizations/{organization}/tasks",
    params(Paging, Include),
    responses((status = 200, body = Many, content_type = "application/vnd.api+json"))
)]
async fn list_tasks(
    app: App,
    member: Member,
    Path(organization): Path<String>,
    url: ListUrl,
    Query(paging): Query<Paging>,
    Query(include): Query<Include>,
) -> Answer<Many> {
    check_organization(&app, &member, &organization)?;
    let (tasks, position) = paging.cut(every(async |page| app.catalog.run_tasks(&member, &page).await).await?)?;
    let (mut data, mut included) = (Vec::new(), Vec::new());
    for task in tasks {
        data.push(resource(&app, &member, task, Some((&include, &mut included))).await?);
    }
    Ok(position.list(url, data, included))
}

/// Create a run task
///
/// Refused unless its endpoint accepts the verification request.
#[utoipa::path(
    post,
    path = "/organizations/{organization}/tasks",
    request_body(content = Sent<TaskAttributes>, content_type = "application/vnd.api+json"),
    responses((status = 201, body = One, content_type = "application/vnd.api+json"))
)]
async fn create_task(
    app: App,
    admin: Admin,
    Path(organization): Path<String>,
    Body(sent): Body<Sent<TaskAttributes>>,
) -> Answer<(StatusCode, One)> {
    check_organization(&app, &admin, &organization)?;
    let task = app.checks.save_verified_run_task(&admin, None, fields(sent)?).await.map_err(taken_is_invalid)?;
    Ok((StatusCode::CREATED, resource(&app, &admin, task, None).await?.alone()))
}

/// Read a run task
#[utoipa::path(
    get,
    path = "/tasks/{run_task_id}",
    params(Include),
    responses((status = 200, body = One, content_type = "application/vnd.api+json"))
)]
async fn read_task(app: App, member: Member, Path(id): Path<RunTaskId>, Query(include): Query<Include>) -> Answer<One> {
    let mut included = Vec::new();
    let task =
        resource(&app, &member, app.catalog.run_task(&member, &id).await?, Some((&include, &mut included))).await?;
    Ok(task.including(included))
}

/// Change a run task
///
/// A new URL or key is refused unless the endpoint accepts the verification request.
#[utoipa::path(
    patch,
    path = "/tasks/{run_task_id}",
    request_body(content = Sent<TaskAttributes>, content_type = "application/vnd.api+json"),
    responses((status = 200, body = One, content_type = "application/vnd.api+json"))
)]
async fn update_task(
    app: App,
    admin: Admin,
    Path(id): Path<RunTaskId>,
    Body(sent): Body<Sent<TaskAttributes>>,
) -> Answer<One> {
    let task = app.checks.save_verified_run_task(&admin, Some(&id), fields(sent)?).await.map_err(taken_is_invalid)?;
    Ok(resource(&app, &admin, task, None).await?.alone())
}

/// Delete a run task
#[utoipa::path(delete, path = "/tasks/{run_task_id}", responses((status = 204)))]
async fn delete_task(app: App, admin: Admin, Path(id): Path<RunTaskId>) -> Answer<StatusCode> {
    Ok(app.admin.delete_record(&admin, Unwanted::RunTask(id)).await.map(|()| StatusCode::NO_CONTENT)?)
}
