//! Published versions. They never change, and a run keeps the one that it started with.

use runtask_machine::Result;
use runtask_machine::id::WorkflowId;
use runtask_wire::{Definition, Page, PageRequest, Version};

use crate::catalog::Catalog;
use crate::identity::Member;
use crate::store::{Connection, Key, Order, Row};

impl Catalog {
    /// Newest first.
    pub async fn workflow_versions(
        &self,
        member: &Member,
        id_or_key: &str,
        page: &PageRequest,
    ) -> Result<Page<Version>> {
        let query =
            sql!("SELECT * FROM workflow_versions WHERE workflow_id = ?", self.workflow(member, id_or_key).await?.id);
        let read = |row: &Row| {
            Ok(Version {
                version: row.get("version")?,
                definition: row.json("definition")?,
                published_by: row.optional("published_by")?,
                published_at: row.get("published_at")?,
            })
        };
        self.store.page(query, Order::Descending(&[Key::Int("version")]), page, read).await
    }
}

pub(crate) async fn definition_of(connection: &mut Connection, id: &WorkflowId, version: u32) -> Result<Definition> {
    let query = sql!("SELECT definition FROM workflow_versions WHERE workflow_id = ? AND version = ?", id, version);
    connection.one(query).await?.json("definition")
}
