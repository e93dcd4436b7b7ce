//! Sends what runs have to say: comments and commit statuses.

use runtask_machine::Result;
use serde_json::{Value, json};

use super::Github;
use super::client::Access;
use super::pace::Write;
use crate::runs::{Message, Post, Status};
use crate::store::Setback;

impl Github {
    pub(crate) async fn post_to_github(&self, post: &Post) -> Result<(), Setback> {
        match &post.message {
            // It uses no turn, so its lane keeps its place.
            Message::Status(status) if self.runs.is_replaced(status).await? => return Ok(()),
            Message::Status(status) => self.post_status(post, status).await?,
            Message::Comment { number, body } => self.post_comment(post, *number, body).await?,
            Message::Group(news) => Box::pin(self.update_group_comments(post, news)).await?,
        }
        // The post must not be repeated for this.
        if let Err(error) = self.store.let_other_lanes_go_first(post).await {
            tracing::warn!(%error, "cannot reorder the posts");
        }
        Ok(())
    }

    async fn post_comment(&self, post: &Post, number: i64, text: &str) -> Result<(), Setback> {
        let access = self.github_access(&post.organization_id, post.repository_id).await?;
        self.in_turn(access.pace_id(), Write::Comment, self.create_comment(&access, number, text)).await.map(drop)
    }

    /// What the status says is read during the turn, so that no node can send an older state after a newer one.
    async fn post_status(&self, post: &Post, own: &Status) -> Result<(), Setback> {
        if self.runs.status_among_others(own, post.repository_id).await?.is_none() {
            return Ok(());
        }
        let access = self.github_access(&post.organization_id, post.repository_id).await?;
        let write = async {
            // First, so that what is read next has all that they were about.
            let covered = self.store.jobs_with_subject_of(post).await?;
            if let Some(status) = self.runs.status_among_others(own, post.repository_id).await? {
                let context = self.own_context(&post.organization_id, post.repository_id, &status).await?;
                let Status { sha, state, description, target_url, .. } = status;
                let body =
                    json!({ "state": state, "context": context, "description": description, "target_url": target_url });
                self.create(&access, &["statuses", &sha], &body).await?;
            }
            Ok(self.store.drop_jobs(covered).await?)
        };
        self.in_turn(access.pace_id(), Write::Status, write).await
    }

    pub(super) async fn create_comment(&self, access: &Access, number: i64, text: &str) -> Result<Value, Setback> {
        self.create(access, &["issues", &number.to_string(), "comments"], &json!({ "body": text })).await
    }

    async fn create(&self, access: &Access, path: &[&str], body: &Value) -> Result<Value, Setback> {
        let nowhere = || Setback::GiveUp(format!("GitHub does not know where to post in {}", access.full_name));
        self.call_github(access, path, Some(body)).await?.ok_or_else(nowhere)
    }
}
