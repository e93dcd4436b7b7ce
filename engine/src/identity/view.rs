//! Parts of queries, through which the wings above join to this wing's tables.

use runtask_machine::id::{OrganizationId, UserId};
use runtask_wire::User;

use crate::store::Sql;

/// The rows that `RepositoryDetail` is read from, each with its `organization_id`.
pub(crate) fn repositories_view() -> Sql {
    sql!(
        "(SELECT organization_id, github_id, full_name, owner_github_id, installation_id, described_at FROM repositories)"
    )
}

/// A query for a column `repository_id`: those that the user owns, or is a named owner of.
pub(crate) fn repositories_owned_by(organization_id: &OrganizationId, user: &User) -> Sql {
    sql!(
        "SELECT github_id AS repository_id FROM repositories WHERE organization_id = ? AND owner_github_id = ?
         UNION SELECT repository_id FROM repository_owners WHERE user_id = ?",
        organization_id,
        user.github.as_ref().map(|account| account.id),
        user.id
    )
}

/// A query for the ids of the repositories that have this full name now.
pub(crate) fn repositories_named(organization_id: &OrganizationId, full_name: &str) -> Sql {
    sql!(
        "SELECT github_id FROM repositories WHERE organization_id = ? AND LOWER(full_name) = LOWER(?)",
        organization_id,
        full_name
    )
}

/// Each application's `id`, `token_epoch` and `expires_at`.
pub(crate) fn application_tokens_view() -> Sql {
    sql!("(SELECT id, token_epoch, expires_at FROM applications)")
}

/// The end of a query for the rows of `granted_workspaces` that someone has through their teams.
pub(crate) fn granted_to(user_id: &UserId) -> Sql {
    sql!("FROM granted_workspaces WHERE team_id IN (SELECT team_id FROM team_members WHERE user_id = ?)", user_id)
}
