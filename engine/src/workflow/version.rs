//! Published versions. They never change, and a run keeps the one that it started with.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{Definition, Workflow};
use crate::binding::{self, MAX_BINDINGS, SetupKey, Stage};
use crate::id::{UserId, WorkflowId};
use crate::machine::Request;
use crate::organization::Change;
use crate::store::{Connection, Json, Key, Order, Row};
use crate::user::{Admin, Member};
use crate::{Engine, Error, Page, PageRequest, Result, Time, audit};

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = WorkflowVersion)]
pub struct Version {
    pub version: u32,
    #[serde(flatten)]
    pub definition: Definition,
    pub published_by: Option<UserId>,
    pub published_at: Time,
}

/// The workflow of a run, named as it was when the run started.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct WorkflowRef {
    pub id: WorkflowId,
    pub key: String,
    pub name: String,
    pub version: u32,
}

#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Publish {
    /// The revision of the draft that was reviewed. Publishing is refused if it has moved on.
    pub revision: Option<u32>,
}

impl Workflow {
    /// The version that a new run gets.
    pub(crate) fn startable(&self) -> Result<(WorkflowRef, &Definition)> {
        let unpublished = || Error::conflict(format!("the workflow `{}` has not been published", self.key));
        let (version, definition) = self.published_version.zip(self.published.as_ref()).ok_or_else(unpublished)?;
        Ok((
            WorkflowRef { id: self.id.clone(), key: self.key.clone(), name: definition.name.clone(), version },
            definition,
        ))
    }
}

impl Engine {
    /// Validates the draft, and makes it the next version.
    pub async fn publish_workflow(&self, admin: &Admin, id_or_key: &str, request: Publish) -> Result<Workflow> {
        self.change(admin, async |change| publish(change, id_or_key, request).await).await
    }

    /// Newest first.
    pub async fn workflow_versions(
        &self,
        member: &Member,
        id_or_key: &str,
        page: &PageRequest,
    ) -> Result<Page<Version>> {
        let query =
            sql!("SELECT * FROM workflow_versions WHERE workflow_id = ?", self.workflow(member, id_or_key).await?.id);
        let read = |row: &Row| {
            Ok(Version {
                version: row.get("version")?,
                definition: row.json("definition")?,
                published_by: row.optional("published_by")?,
                published_at: row.get("published_at")?,
            })
        };
        self.page(query, Order::Descending(&[Key::Int("version")]), page, read).await
    }
}

pub(crate) async fn publish(
    change: &mut Change<'_>,
    id_or_key: &str,
    Publish { revision }: Publish,
) -> Result<Workflow> {
    let mut workflow = super::find(change.tx, &change.organization_id, id_or_key).await?;
    workflow.check_revision(revision)?;
    workflow.draft.check_publishable(change).await?;
    let version = workflow.published_version.unwrap_or(0) + 1;
    let insert = sql!(
        "INSERT INTO workflow_versions (workflow_id, version, definition, published_by, published_at) VALUES (?, ?, ?, ?, ?)",
        workflow.id,
        version,
        Json(workflow.draft.clone()),
        change.actor.user_id,
        change.now,
    );
    change.tx.execute(insert).await?;
    check_stage_sizes(change, &workflow, version).await?;

    let before = workflow.published.replace(workflow.draft.clone());
    let bindings =
        workflow.draft.binding_changes(change, before.as_ref().map_or(&[], |before| &before.bindings)).await?;
    let before = before.as_ref().map_or(Value::Null, audit::fields);
    (workflow.published_version, workflow.has_unpublished_changes) = (Some(version), false);
    super::write(change, &workflow).await?;
    let entry = workflow.entry(change, "publish").difference(&before, &audit::fields(&workflow.draft));
    // Under a name of its own, because `requires_api_key` reads `***` like any key with those words.
    let details = json!({ "published_version": version, "revision": workflow.revision, "shares_initiators_key": workflow.draft.requires_api_key });
    change.audit(entry.details(details).details(bindings)).await?;
    Ok(workflow)
}

async fn check_stage_sizes(change: &mut Change<'_>, workflow: &Workflow, version: u32) -> Result<()> {
    let key = SetupKey {
        organization_id: change.organization_id.clone(),
        workspace: workflow.draft.workspace.as_ref().map(ToString::to_string).unwrap_or_default(),
        workflow: Some((workflow.id.clone(), version)),
        mandatory_of_version: None,
    };
    let setup = binding::load_setup(change.tx, &key).await?.ok_or_else(|| Error::no_such("workspace"))?;
    match Stage::ALL.iter().map(|stage| (stage, setup.stage(*stage).len())).find(|(_, size)| *size > MAX_BINDINGS) {
        Some((stage, size)) => Err(Error::invalid(format!(
            "bindings: {stage} would have {size} with the workspace's; the limit is {MAX_BINDINGS}"
        ))),
        None => Ok(()),
    }
}

pub(crate) async fn definition_of(connection: &mut Connection, id: &WorkflowId, version: u32) -> Result<Definition> {
    let query = sql!("SELECT definition FROM workflow_versions WHERE workflow_id = ? AND version = ?", id, version);
    connection.one(query).await?.json("definition")
}

/// Refuses to delete `record` while `uses` holds for a version that is the latest, or that an open run has.
pub(crate) async fn check_unused(
    change: &mut Change<'_>,
    record: &str,
    uses: impl Fn(&Definition) -> bool,
) -> Result<()> {
    for workflow in change.tx.list(super::select(&change.organization_id), Workflow::from_row).await? {
        let open =
            sql!("SELECT request FROM runs WHERE workflow_id = ? AND status IN ('running', 'waiting')", workflow.id);
        let requests: Vec<Request> = change.tx.list(open, |row| row.json("request")).await?;
        let of_runs = requests
            .iter()
            .flat_map(|run| run.workflow.iter().map(|used| used.version).chain(run.mandatory_of_version));
        for version in of_runs.chain(workflow.published_version).collect::<std::collections::BTreeSet<_>>() {
            if uses(&definition_of(change.tx, &workflow.id, version).await?) {
                return Err(Error::conflict(format!(
                    "the {record} is used by version {version} of the workflow `{}`; publish one without it, and let open runs finish",
                    workflow.key
                )));
            }
        }
    }
    Ok(())
}
