//! Keeps a group's one comment up to date. It is known by the id that GitHub gave it, and never looked for by its text,
//! which anyone can copy.

use std::time::Duration;

use runtask_machine::{Result, Time};
use serde_json::json;

use super::pace::Write;
use super::{Github, event};
use crate::runs::{GroupNews, Post};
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
    pub(super) async fn update_group_comments(&self, post: &Post, news: &GroupNews) -> Result<(), Setback> {
        // First, so that what is read next has all that they were about.
        self.store.drop_jobs_behind(post).await?;
        let mut setbacks = Vec::new();
        for repository_id in self.runs.repositories_of_group(news).await? {
            setbacks.extend(self.update_group_comment(post, news, repository_id).await.err());
        }
        // A repository that refuses for good must not cost another its next try.
        setbacks.into_iter().min_by_key(|setback| matches!(setback, Setback::GiveUp(_))).map_or(Ok(()), Err)
    }

    async fn update_group_comment(&self, post: &Post, news: &GroupNews, repository_id: i64) -> Result<(), Setback> {
        let before = self.written(news, repository_id).await?;
        let commit = self.commit_to_speak_of(post, news, repository_id).await?;
        let said = self.runs.group_comment(news, &commit, repository_id).await?;
        let digest = hex::encode(sha256(said.body.as_bytes()));
        match &before {
            Some(before) if before.body_digest == digest => return Ok(()),
            Some(before) if said.is_busy && self.store.clock.now() < before.at + BUSY_PAUSE => {
                return Err(Setback::NotBefore(before.at + BUSY_PAUSE));
            }
            _ => {}
        }
        let access = self.github_access(&post.organization_id, repository_id).await?;
        let write = async {
            // Another node has written meanwhile, and perhaps of a later state.
            if self.written(news, repository_id).await? != before {
                return Err(Setback::NotBefore(self.store.clock.now()));
            }
            let Some(id) = before.as_ref().and_then(|before| before.comment_id) else {
                let id = event::id(&self.create_comment(&access, news.number, &said.body).await?["id"]);
                if id.is_none() {
                    tracing::warn!(
                        repository = access.full_name,
                        "GitHub gave a comment no id, so it cannot be edited"
                    );
                }
                return Ok(self.record(news, repository_id, id, &digest).await?);
            };
            // An edit can land without an answer, so the text that is there is unknown until one comes.
            self.record(news, repository_id, Some(id), "").await?;
            if self.edit_comment(&access, id, &json!({ "body": said.body })).await?.is_some() {
                return Ok(self.record(news, repository_id, Some(id), &digest).await?);
            }
            // It has been deleted, and writing it anew takes another turn.
            self.record(news, repository_id, None, "").await?;
            Err(Setback::NotBefore(self.store.clock.now()))
        };
        self.in_turn(access.pace_id(), if said.is_busy { Write::Progress } else { Write::Comment }, write).await
    }

    /// The latest push. A later run of an earlier commit is an old job run again, unless GitHub says that the branch is
    /// back at it.
    async fn commit_to_speak_of(&self, post: &Post, news: &GroupNews, repository_id: i64) -> Result<String, Setback> {
        let (mut commits, has_gone_back) = self.runs.commits_of_group(news, repository_id).await?;
        if has_gone_back {
            let path = ["pulls", &news.number.to_string()];
            let pull_request = match self.ask_github(&post.organization_id, repository_id, &path).await {
                Err(Setback::GiveUp(why)) => {
                    tracing::warn!(why, "cannot ask for a pull request's head, so its comment is of the latest push");
                    None
                }
                answer => answer?,
            };
            let head = pull_request.as_ref().and_then(|found| found["head"]["sha"].as_str());
            commits.sort_by_key(|commit| Some(commit.as_str()) != head);
        }
        Ok(commits.into_iter().next().unwrap_or_default())
    }

    async fn record(&self, news: &GroupNews, repository_id: i64, comment_id: Option<i64>, digest: &str) -> Result<()> {
        let record = sql!(
            "INSERT INTO group_comments (group_key, repository_id, comment_id, body_digest, written_at) VALUES (?, ?, ?, ?, ?)
             ON CONFLICT (group_key, repository_id) DO UPDATE SET comment_id = excluded.comment_id,
                 body_digest = excluded.body_digest, written_at = excluded.written_at",
            news.key,
            repository_id,
            comment_id,
            digest,
            self.store.clock.now(),
        );
        self.store.write(record).await.map(drop)
    }

    async fn written(&self, news: &GroupNews, repository_id: i64) -> Result<Option<Written>> {
        let query =
            sql!("SELECT * FROM group_comments WHERE group_key = ? AND repository_id = ?", news.key, repository_id);
        let Some(row) = self.store.read().optional(query).await? else { return Ok(None) };
        let (comment_id, body_digest) = (row.optional("comment_id")?, row.get("body_digest")?);
        Ok(Some(Written { comment_id, body_digest, at: row.get("written_at")? }))
    }
}
