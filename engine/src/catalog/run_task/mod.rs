//! Run tasks: the registered checkers.

mod row;
mod save;

use std::collections::BTreeSet;

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use runtask_machine::id::{OrganizationId, RunTaskId};
use runtask_machine::{Error, Result, Rule, RunTask, Snapshot, audited_fields};
use runtask_wire::{Page, PageRequest, RunTaskFields};
use secrecy::SecretString;
use serde_json::Value;

pub(crate) use row::read_run_task;
pub(super) use save::changed_secrets;

use super::Catalog;
use crate::identity::{Admin, Member};
use crate::store::{Connection, Key, Keyring, Order, Param, Store, off_thread};

/// Some platforms put the credential of an endpoint into its query.
pub(crate) fn without_query(url: &str) -> String {
    url.split_once('?').map_or_else(|| url.to_owned(), |(address, _)| format!("{address}?***"))
}

/// The fields of its audit rows.
pub(super) fn audited(task: &RunTask) -> Value {
    let mut fields = audited_fields(task);
    fields["endpoint_url"] = task.endpoint_url().map(without_query).into();
    if let Some(fields) = fields.as_object_mut() {
        fields.retain(|name, _| name != "revision" && !name.starts_with("has_"));
        // An approval's settings stand beside the rest, so that a spreadsheet shows which of them changed.
        let approval = fields.remove("approval").unwrap_or_default();
        fields.extend(approval.as_object().cloned().unwrap_or_default());
        // `teams` is given even when empty, so that removing the last team shows as a change.
        fields.extend(task.settings.approval().map(|approval| ("teams".to_owned(), serde_json::json!(approval.teams))));
    }
    fields
}

impl Catalog {
    /// By global priority, then name.
    pub async fn run_tasks(&self, member: &Member, page: &PageRequest) -> Result<Page<RunTask>> {
        let query = sql!("SELECT * FROM run_tasks WHERE organization_id = ?", member.organization.id);
        self.store
            .page(query, Order::Ascending(&[Key::Int("global_priority"), Key::Text("name")]), page, read_run_task)
            .await
    }

    pub async fn run_task(&self, member: &Member, id: &RunTaskId) -> Result<RunTask> {
        find(&mut self.store.read(), &member.organization.id, id).await
    }

    pub async fn create_run_task(&self, admin: &Admin, fields: RunTaskFields) -> Result<RunTask> {
        compile_ahead(fields.rules.clone().unwrap_or_default()).await?;
        self.identity.change(admin, async |change| self.save_run_task(change, None, fields).await).await
    }

    pub async fn update_run_task(&self, admin: &Admin, id: &RunTaskId, fields: RunTaskFields) -> Result<RunTask> {
        compile_ahead(fields.rules.clone().unwrap_or_default()).await?;
        self.identity
            .change(admin, async |change| {
                let before = find(change.tx, &change.organization_id, id).await?;
                self.save_run_task(change, Some(before), fields).await
            })
            .await
    }
}

/// So that no transaction waits for the parser: the checks inside it find the rules compiled.
pub(super) async fn compile_ahead(rules: Vec<Rule>) -> Result<()> {
    if rules.is_empty() {
        return Ok(());
    }
    off_thread(move || Ok(runtask_policy::Reads::of_rules(&rules))).await.map(drop)
}

pub(crate) async fn find(
    connection: &mut Connection,
    organization_id: &OrganizationId,
    id: &RunTaskId,
) -> Result<RunTask> {
    let query = sql!("SELECT * FROM run_tasks WHERE id = ? AND organization_id = ?", id, organization_id);
    read_run_task(&connection.optional(query).await?.ok_or_else(|| Error::no_such("run task by that id"))?)
}

/// The key that signs the webhooks of a result.
pub(crate) fn hmac_key_of(run_task: &Snapshot, keys: &Keyring) -> Result<Option<SecretString>> {
    let open = |sealed| keys.open_secret(run_task.id.as_str(), &BASE64_STANDARD.decode(sealed).unwrap_or_default());
    let key = run_task.sealed_hmac_key.as_ref().map(open).transpose();
    key.map_err(|_| Error::conflict("the run task's HMAC key cannot be decrypted; set hmac_key again"))
}

/// Leaves out those that have been deleted.
pub(crate) async fn run_tasks_with_ids(
    connection: &mut Connection,
    organization_id: &OrganizationId,
    ids: BTreeSet<&RunTaskId>,
) -> Result<Vec<RunTask>> {
    let query =
        sql!("SELECT * FROM run_tasks WHERE organization_id = ? AND id IN ?", organization_id, Param::list(ids));
    connection.list(query, read_run_task).await
}

/// Where an approval's channel is told, if anywhere.
pub(crate) async fn notification_url_of(store: &Store, id: &RunTaskId) -> Result<Option<SecretString>> {
    let query = sql!("SELECT sealed_notification_url FROM run_tasks WHERE id = ?", id);
    let sealed =
        store.read().list(query, |row| row.optional::<Vec<u8>>("sealed_notification_url")).await?.pop().flatten();
    sealed.map(|sealed| store.keys.open_secret(id.as_str(), &sealed)).transpose()
}
