//! Publishing a workflow's draft, once it is known to fit on its workspace.

use runtask_machine::{AuditOperation, Error, MAX_BINDINGS, Result, SetupKey, Stage, audited_fields};
use runtask_wire::{Publish, Workflow};
use serde_json::{Value, json};

use super::setup::load_setup;
use super::workflow::{binding_changes, check_publishable, find_workflow, workflow_entry};
use super::{Catalog, workflow};
use crate::identity::{Admin, Change};
use crate::store::Json;

impl Catalog {
    /// Validates the draft, and makes it the next version.
    pub async fn publish_workflow(&self, admin: &Admin, id_or_key: &str, request: Publish) -> Result<Workflow> {
        self.identity.change(admin, async |change| publish(change, id_or_key, request).await).await
    }
}

pub(crate) async fn publish(
    change: &mut Change<'_>,
    id_or_key: &str,
    Publish { revision }: Publish,
) -> Result<Workflow> {
    let mut workflow = find_workflow(change.tx, &change.organization_id, id_or_key).await?;
    workflow.check_revision(revision)?;
    check_publishable(&workflow.draft, change).await?;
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
    check_fits(change, &workflow, version).await?;

    let before = workflow.published.replace(workflow.draft.clone());
    let bindings =
        binding_changes(&workflow.draft, change, before.as_ref().map_or(&[], |before| &before.bindings)).await?;
    let before = before.as_ref().map_or(Value::Null, audited_fields);
    (workflow.published_version, workflow.has_unpublished_changes) = (Some(version), false);
    workflow::write(change, &workflow).await?;
    let entry = workflow_entry(&workflow, change, AuditOperation::WorkflowPublish)
        .difference(&before, &audited_fields(&workflow.draft));
    // Under a name of its own, because `requires_api_key` reads `***` like any key with those words.
    let details = json!({ "published_version": version, "revision": workflow.revision, "shares_initiators_key": workflow.draft.requires_api_key });
    change.audit(entry.details(details).details(bindings)).await?;
    Ok(workflow)
}

async fn check_fits(change: &mut Change<'_>, workflow: &Workflow, version: u32) -> Result<()> {
    let key = SetupKey {
        organization_id: change.organization_id.clone(),
        workspace: workflow.draft.workspace.as_ref().map(ToString::to_string).unwrap_or_default(),
        workflow: Some((workflow.id.clone(), version)),
        mandatory_of_version: None,
    };
    let setup = load_setup(change.tx, &key).await?.ok_or_else(|| Error::no_such("workspace"))?;
    for stage in Stage::ALL {
        let size = setup.stage(*stage).unless_contradictory()?.len();
        if size > MAX_BINDINGS {
            return Err(Error::invalid(format!(
                "bindings: {stage} would have {size} with the workspace's; the limit is {MAX_BINDINGS}"
            )));
        }
    }
    Ok(())
}
