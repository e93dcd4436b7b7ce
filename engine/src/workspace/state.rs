//! A workspace's latest state file.

use std::sync::Arc;

use serde_json::json;

use crate::document::{self, Draft};
use crate::id::{DocumentId, WorkspaceId};
use crate::organization::Change;
use crate::run::FileView;
use crate::store::Connection;
use crate::user::Admin;
use crate::{Engine, Result, plan};

impl Engine {
    /// Replaces the state that was there.
    pub async fn upload_state(self: &Arc<Self>, admin: &Admin, workspace: &str, file: Vec<u8>) -> Result<FileView> {
        let id = self.workspace(admin, workspace).await?.id;
        let engine = self.clone();
        let draft =
            self.compute(file.len(), move || Draft::new(&engine.keys, plan::read_state(file)?.as_bytes())).await?;
        let state = self.store_document(&admin.organization.id, draft).await?;
        let attached = self.change(admin, async |change| {
            let workspace = super::find(change.tx, &change.organization_id, id.as_str()).await?;
            document::keep(change.tx, std::slice::from_ref(&state.id)).await?;
            replace(change, &id, Some(&state.id)).await?;
            let entry = change.entry("workspace", "state_upload", &id).changed(json!({ "state_digest": state.digest }));
            change.audit(entry.details(json!({ "name": workspace.name, "size": state.size }))).await
        });
        if let Err(error) = attached.await {
            self.discard_document(&state.id).await;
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

pub(super) async fn replace(
    change: &mut Change<'_>,
    workspace_id: &WorkspaceId,
    state: Option<&DocumentId>,
) -> Result<()> {
    if let Some(old) = state_of(change.tx, workspace_id).await? {
        document::release(change.tx, &[old], change.now).await?;
    }
    change
        .tx
        .execute(sql!("UPDATE workspaces SET state_document_id = ? WHERE id = ?", state.cloned(), workspace_id))
        .await
}
