//! The OpenAPI document: what the handlers declare, plus what all of them share.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use bytes::Bytes;
use serde_json::{Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::OpenApi;

use crate::problem::{self, Problem};
use crate::{App, v2};

pub(crate) fn route(declared: OpenApi) -> Router<App> {
    let document = Bytes::from(complete(json!(declared)).to_string());
    Router::new().route("/api/openapi.json", get(async move || ([(CONTENT_TYPE, "application/json")], document)))
}

fn complete(mut document: Value) -> Value {
    let bearer = |description: &str| json!({ "type": "http", "scheme": "bearer", "description": description });
    document["info"] = json!({
        "title": "runtask",
        "description": "Decides whether an infrastructure change may go ahead.",
        "version": env!("CARGO_PKG_VERSION"),
    });
    document["security"] = json!([{ "api_token": [] }]);
    document["components"]["schemas"]["Problem"] = json!(Problem::schema());
    document["components"]["schemas"]["JsonApiErrors"] = json!(v2::Errors::schema());
    document["components"]["securitySchemes"] = json!({
        "api_token": bearer("A user's API token."),
        "access_token": bearer("The `access_token` of a webhook."),
        "metrics_token": bearer("The server's `RUNTASK_METRICS_TOKEN`."),
    });
    for (path, operations) in document["paths"].as_object_mut().into_iter().flatten() {
        for (method, operation) in operations.as_object_mut().into_iter().flatten() {
            complete_operation(path, method, operation);
        }
    }
    document
}

fn complete_operation(path: &str, method: &str, operation: &mut Value) {
    let names = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let mut parameters: Vec<_> = names
        .map(|name| json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } }))
        .collect();
    parameters.extend(operation["parameters"].as_array().into_iter().flatten().cloned());
    operation["parameters"] = parameters.into();

    let is_v2 = path.starts_with("/api/v2/");
    let group = path.strip_prefix("/api/v1/").and_then(|rest| rest.split('/').next());
    let group = group.unwrap_or(if is_v2 { "hcp-terraform" } else { "server" });
    operation["tags"] = json!([group]);
    if group == "run-task-results" || path.ends_with("/callback") {
        operation["security"] = json!([{ "access_token": [] }]);
    }
    if let Some(file) = operation.pointer_mut("/requestBody/content/application~1octet-stream") {
        file["schema"] = json!({ "type": "string", "format": "binary" });
    }
    // One handler takes both methods, and an operation's id must be unique.
    if method == "post" && path.ends_with("/callback") {
        operation["operationId"] = "call_back_by_post".into();
    }
    for response in operation["responses"].as_object_mut().into_iter().flatten().map(|(_, response)| response) {
        if response["description"].as_str().is_none_or(str::is_empty) {
            response["description"] = "Success".into();
        }
    }
    let (media_type, error) = if is_v2 { (v2::MEDIA_TYPE, "JsonApiErrors") } else { (problem::MEDIA_TYPE, "Problem") };
    operation["responses"]["default"] = json!({
        "description": "A problem, whose `detail` names the field or the cause",
        "content": { media_type: { "schema": { "$ref": format!("#/components/schemas/{error}") } } },
    });
}
