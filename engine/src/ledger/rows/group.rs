//! The columns that say which runs are one group.

use runtask_machine::{RepositoryId, Run};
use serde_json::json;

use crate::store::sha256;

/// The same from push to push. A name alone would let anyone join a group, and a speculative run, which less trusted
/// jobs may start, take the place of one that could be applied.
pub(crate) fn group_key(run: &Run) -> Option<String> {
    let (request, group) = (&run.request, run.request.group.as_ref()?);
    let parts = json!([
        group.owner,
        group.line,
        group.name,
        request.is_speculative,
        request.pr_number.or(request.issue_number)
    ]);
    Some(hex::encode(sha256(parts.to_string().as_bytes())))
}

/// Tells one push from the next.
pub(crate) fn group_commit(run: &Run) -> String {
    run.request.vcs.commit_sha.as_deref().unwrap_or_default().to_ascii_lowercase()
}

pub(crate) fn group_comments_on(run: &Run) -> Option<RepositoryId> {
    let request = &run.request;
    request
        .group
        .as_ref()
        .and(request.repository.as_ref())
        .filter(|_| request.origin.posting.comments)
        .map(|own| own.id)
}
