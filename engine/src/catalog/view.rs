//! Parts of queries, through which the wings above join to this wing's tables.

use runtask_machine::id::OrganizationId;

use crate::field;
use crate::store::Sql;

/// Each workspace's `id` and `name`, deleted ones too.
pub(crate) fn workspace_names_view() -> Sql {
    sql!("(SELECT id, name FROM workspaces)")
}

/// A value: the id of the workspace that has this id or name.
pub(crate) fn workspace_id_of(organization_id: &OrganizationId, id_or_name: &str) -> Sql {
    match field::is_id(id_or_name, "ws-") {
        true => sql!("?", id_or_name),
        false => sql!(
            "(SELECT id FROM workspaces WHERE organization_id = ? AND name = ? AND deleted_at IS NULL)",
            organization_id,
            id_or_name
        ),
    }
}

/// A value: the id of the workflow that has this id or key.
pub(crate) fn workflow_id_of(organization_id: &OrganizationId, id_or_key: &str) -> Sql {
    match field::is_id(id_or_key, "wf-") {
        true => sql!("?", id_or_key),
        false => sql!(
            "(SELECT id FROM workflows WHERE organization_id = ? AND workflow_key = ? AND deleted_at IS NULL)",
            organization_id,
            id_or_key
        ),
    }
}
