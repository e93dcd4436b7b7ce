//! A workspace's latest state file.

use runtask_machine::id::{DocumentId, WorkspaceId};
use runtask_machine::{AuditOperation, Result};
use runtask_wire::FileView;
use serde_json::json;

use super::find_workspace;
use crate::catalog::Catalog;
use crate::identity::{Admin, Change};
use crate::store::{Connection, Draft, keep_documents, release_documents};

impl Catalog {
    /// Replaces the state that was there.
    pub async fn upload_state(&self, admin: &Admin, workspace: &str, file: Vec<u8>) -> Result<FileView> {
        let id = self.workspace(admin, workspace).await?.id;
        let store = self.store.clone();
        let draft = self
            .store
            .compute(file.len(), move || Draft::new(&store.keys, runtask_plan::read_state(file)?.as_bytes()))
            .await?;
        let state = self.store.store_document(&admin.organization.id, draft).await?;
        let attached = self.identity.change(admin, async |change| {
            let workspace = find_workspace(change.tx, &change.organization_id, id.as_str()).await?;
            keep_documents(change.tx, std::slice::from_ref(&state.id)).await?;
            replace_state(change, &id, Some(&state.id)).await?;
            let entry = change
                .entry(AuditOperation::WorkspaceStateUpload, &id)
                .changed(json!({ "state_digest": state.digest }));
            change.audit(entry.details(json!({ "name": workspace.name, "size": state.size }))).await
        });
        if let Err(error) = attached.await {
            self.store.discard_document(&state.id).await;
            return Err(error);
        }
        Ok(FileView::of(&state))
    }
}

pub(crate) async fn state_of(connection: &mut Connection, workspace_id: &WorkspaceId) -> Result<Option<DocumentId>> {
    connection
        .one(sql!("SELECT state_document_id FROM workspaces WHERE id = ?", workspace_id))
        .await?
        .optional("state_document_id")
}

pub(crate) async fn replace_state(
    change: &mut Change<'_>,
    workspace_id: &WorkspaceId,
    state: Option<&DocumentId>,
) -> Result<()> {
    if let Some(old) = state_of(change.tx, workspace_id).await? {
        release_documents(change.tx, &[old], change.now).await?;
    }
    change
        .tx
        .execute(sql!("UPDATE workspaces SET state_document_id = ? WHERE id = ?", state.cloned(), workspace_id))
        .await
}
