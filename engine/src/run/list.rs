//! Lists of runs.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use super::{RunStatus, RunView, access};
use crate::machine::Run;
use crate::store::Order;
use crate::user::Caller;
use crate::{Engine, Error, Page, PageRequest, Result};

words! {
    pub enum RunScope {
        /// Every run of the organization. For admins.
        All = "all",
    }
}

/// A filter only narrows what the caller may see.
#[derive(Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct RunFilter {
    /// A user's id or name, or `me`.
    pub initiator: Option<String>,
    /// A workspace's id or name.
    pub workspace: Option<String>,
    /// A workflow's id or key.
    pub workflow: Option<String>,
    #[param(inline)]
    pub status: Option<RunStatus>,
    #[param(inline)]
    pub scope: Option<RunScope>,
}

impl Engine {
    /// Newest first.
    pub async fn runs(
        self: &Arc<Self>,
        caller: &Caller,
        filter: &RunFilter,
        page: &PageRequest,
    ) -> Result<Page<RunView>> {
        let everything = filter.scope == Some(RunScope::All);
        if everything && !caller.is_admin() {
            return Err(Error::forbidden("scope=all is for admins"));
        }
        let organization = &caller.organization.id;
        let initiator = filter.initiator.as_ref().map(|user| match user.as_str() {
            "me" => sql!("initiator_id = ?", caller.user.id),
            _ if crate::field::is_id(user, "user-") => sql!("initiator_id = ?", user),
            _ => sql!(
                "initiator_id = (SELECT id FROM users WHERE organization_id = ? AND name = ? AND deleted_at IS NULL)",
                organization,
                user,
            ),
        });
        let workspace = filter.workspace.as_ref().map(|workspace| match crate::field::is_id(workspace, "ws-") {
            true => sql!("workspace_id = ?", workspace),
            false => sql!(
                "workspace_id = (SELECT id FROM workspaces WHERE organization_id = ? AND name = ? AND deleted_at IS NULL)",
                organization,
                workspace,
            ),
        });
        let workflow = filter.workflow.as_ref().map(|workflow| match crate::field::is_id(workflow, "wf-") {
            true => sql!("workflow_id = ?", workflow),
            false => sql!(
                "workflow_id = (SELECT id FROM workflows WHERE organization_id = ? AND workflow_key = ? AND deleted_at IS NULL)",
                organization,
                workflow,
            ),
        });
        let status = filter.status.map(|status| sql!("status = ?", status));
        let query = access::visible_to(caller, everything).and(initiator).and(workspace).and(workflow).and(status);
        let mut runs = self.page(query, Order::NEWEST_FIRST, page, Run::from_row).await?;
        let mut views = Vec::new();
        for state in self.all_with_results(std::mem::take(&mut runs.items)).await? {
            views.push(self.view(&state).await?);
        }
        Ok(runs.with_items(views))
    }
}
