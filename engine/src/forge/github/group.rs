//! Keeps a group's one comment up to date. It is known by the id that GitHub gave it, and never looked for by its text,
//! which anyone can copy.

use std::time::Duration;

use runtask_machine::{RepositoryId, Result, Time};
use serde_json::json;

use super::Github;
use super::pace::Write;
use super::payload::read_id;
use crate::forge::{GroupComment, Target};
use crate::store::{Setback, sha256};

/// Between two edits while runs are under way, so that a large group does not use up GitHub's limits.
const BUSY_PAUSE: Duration = Duration::from_secs(3);

#[derive(PartialEq)]
struct Written {
    comment_id: Option<i64>,
    body_digest: String,
    at: Time,
}

impl Github {
    pub(crate) async fn update_group_comment(
        &self,
        target: Target<'_>,
        key: &str,
        read: impl Future<Output = Result<GroupComment, Setback>>,
    ) -> Result<(), Setback> {
        let repository_id = target.repository_id;
        let before = self.written(key, repository_id).await?;
        let comment = read.await?;
        let digest = hex::encode(sha256(comment.body.as_bytes()));
        match &before {
            Some(before) if before.body_digest == digest => return Ok(()),
            Some(before) if comment.is_busy && self.store.clock.now() < before.at + BUSY_PAUSE => {
                return Err(Setback::NotBefore(before.at + BUSY_PAUSE));
            }
            _ => {}
        }
        let access = self.github_access(target).await?;
        let write = async {
            // Another node has written meanwhile, and perhaps of a later state.
            if self.written(key, repository_id).await? != before {
                return Err(Setback::NotBefore(self.store.clock.now()));
            }
            let Some(id) = before.as_ref().and_then(|before| before.comment_id) else {
                let id = read_id(&self.create_comment(&access, comment.number, &comment.body).await?["id"]);
                if id.is_none() {
                    tracing::warn!(
                        repository = access.full_name,
                        "GitHub gave a comment no id, so it cannot be edited"
                    );
                }
                return Ok(self.record(key, repository_id, id, &digest).await?);
            };
            // An edit can land without an answer, so the text that is there is unknown until one comes.
            self.record(key, repository_id, Some(id), "").await?;
            if self.edit_comment(&access, id, &json!({ "body": comment.body })).await?.is_some() {
                return Ok(self.record(key, repository_id, Some(id), &digest).await?);
            }
            // It has been deleted, and writing it anew takes another turn.
            self.record(key, repository_id, None, "").await?;
            Err(Setback::NotBefore(self.store.clock.now()))
        };
        self.in_turn(access.pace_id(), if comment.is_busy { Write::Progress } else { Write::Comment }, write).await
    }

    async fn record(
        &self,
        key: &str,
        repository_id: RepositoryId,
        comment_id: Option<i64>,
        digest: &str,
    ) -> Result<()> {
        let record = sql!(
            "INSERT INTO group_comments (group_key, repository_id, comment_id, body_digest, written_at) VALUES (?, ?, ?, ?, ?)
             ON CONFLICT (group_key, repository_id) DO UPDATE SET comment_id = excluded.comment_id,
                 body_digest = excluded.body_digest, written_at = excluded.written_at",
            key,
            repository_id,
            comment_id,
            digest,
            self.store.clock.now(),
        );
        self.store.write(record).await.map(drop)
    }

    async fn written(&self, key: &str, repository_id: RepositoryId) -> Result<Option<Written>> {
        let query = sql!("SELECT * FROM group_comments WHERE group_key = ? AND repository_id = ?", key, repository_id);
        let Some(row) = self.store.read().optional(query).await? else { return Ok(None) };
        let (comment_id, body_digest) = (row.optional("comment_id")?, row.get("body_digest")?);
        Ok(Some(Written { comment_id, body_digest, at: row.get("written_at")? }))
    }
}
