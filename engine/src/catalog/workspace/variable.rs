//! A workspace's variables. All are encrypted at rest, and a sensitive one's value is never shown.

use runtask_machine::id::{VariableId, WorkspaceId};
use runtask_machine::{AuditOperation, Error, Result, Workspace};
use runtask_wire::{Page, PageRequest, Variable, VariableFields};
use serde_json::json;

use super::find_workspace;
use crate::catalog::Catalog;
use crate::field;
use crate::id::new_id;
use crate::identity::{Admin, Change, Member};
use crate::store::{Connection, Order, Row};

const MAX_VALUE: usize = 256 << 10;

/// With its value, whether sensitive or not.
struct Stored {
    id: VariableId,
    key: String,
    value: String,
    sensitive: bool,
}

impl Stored {
    fn shown(self) -> Variable {
        Variable {
            id: self.id,
            key: self.key,
            value: Some(self.value).filter(|_| !self.sensitive),
            sensitive: self.sensitive,
        }
    }
}

impl Catalog {
    pub async fn variables(&self, member: &Member, workspace: &str, page: &PageRequest) -> Result<Page<Variable>> {
        self.variables_of(&self.workspace(member, workspace).await?.id, page).await
    }

    pub(crate) async fn variables_of(&self, workspace_id: &WorkspaceId, page: &PageRequest) -> Result<Page<Variable>> {
        let query = sql!("SELECT * FROM variables WHERE workspace_id = ?", workspace_id);
        self.store.page(query, Order::BY_NAME, page, |row| Ok(self.stored_variable(row)?.shown())).await
    }

    pub(crate) async fn sensitive_values(&self, workspace_id: &WorkspaceId) -> Result<Vec<String>> {
        let query = sql!("SELECT * FROM variables WHERE workspace_id = ? AND sensitive", workspace_id);
        self.store.read().list(query, |row| Ok(self.stored_variable(row)?.value)).await
    }

    pub async fn variable(&self, member: &Member, workspace: &str, id_or_key: &str) -> Result<Variable> {
        let workspace = self.workspace(member, workspace).await?;
        Ok(self.find_variable(&mut self.store.read(), &workspace, id_or_key).await?.shown())
    }

    pub async fn create_variable(&self, admin: &Admin, workspace: &str, fields: VariableFields) -> Result<Variable> {
        self.identity
            .change(admin, async |change| {
                let workspace = find_workspace(change.tx, &change.organization_id, workspace).await?;
                let key = field::required("key", fields.key.clone())?;
                let defaults = Stored { id: new_id(), key, value: String::new(), sensitive: false };
                self.save_variable(change, &workspace, AuditOperation::VariableCreate, defaults, fields).await
            })
            .await
    }

    pub async fn update_variable(
        &self,
        admin: &Admin,
        workspace: &str,
        id_or_key: &str,
        fields: VariableFields,
    ) -> Result<Variable> {
        self.identity
            .change(admin, async |change| {
                let workspace = find_workspace(change.tx, &change.organization_id, workspace).await?;
                let before = self.find_variable(change.tx, &workspace, id_or_key).await?;
                if before.sensitive && fields.sensitive == Some(false) && fields.value.is_none() {
                    return Err(Error::invalid(
                        "sensitive can be turned off only together with a new value; the old one is write-only",
                    ));
                }
                self.save_variable(change, &workspace, AuditOperation::VariableUpdate, before, fields).await
            })
            .await
    }

    pub async fn delete_variable(&self, admin: &Admin, workspace: &str, id_or_key: &str) -> Result<()> {
        self.identity
            .change(admin, async |change| {
                let workspace = find_workspace(change.tx, &change.organization_id, workspace).await?;
                let Stored { id, key, .. } = self.find_variable(change.tx, &workspace, id_or_key).await?;
                change.tx.execute(sql!("DELETE FROM variables WHERE id = ?", id)).await?;
                change
                    .audit(
                        change
                            .entry(AuditOperation::VariableDelete, id)
                            .details(json!({ "name": key, "workspace": workspace.name })),
                    )
                    .await
            })
            .await
    }

    fn stored_variable(&self, row: &Row) -> Result<Stored> {
        let id: VariableId = row.get("id")?;
        let value = String::from_utf8_lossy(&self.store.keys.open(id.as_str(), &row.get::<Vec<u8>>("sealed_value")?)?)
            .into_owned();
        Ok(Stored { id, key: row.get("name")?, value, sensitive: row.get("sensitive")? })
    }

    async fn find_variable(
        &self,
        connection: &mut Connection,
        workspace: &Workspace,
        id_or_key: &str,
    ) -> Result<Stored> {
        let named =
            if field::is_id(id_or_key, "var-") { sql!("id = ?", id_or_key) } else { sql!("name = ?", id_or_key) };
        let row = connection
            .optional(sql!("SELECT * FROM variables WHERE workspace_id = ?", workspace.id).and(named))
            .await?;
        self.stored_variable(&row.ok_or_else(|| Error::no_such("variable in this workspace"))?)
    }

    async fn save_variable(
        &self,
        change: &mut Change<'_>,
        workspace: &Workspace,
        operation: AuditOperation,
        mut variable: Stored,
        fields: VariableFields,
    ) -> Result<Variable> {
        // No value goes into a row: one that is made sensitive later would stay readable there.
        let mut changed =
            json!({ "key": fields.key, "value": fields.value.as_ref().map(|_| "***"), "sensitive": fields.sensitive });
        runtask_machine::json::drop_nulls(&mut changed);
        field::set(&mut variable.key, fields.key);
        field::set(&mut variable.value, fields.value);
        field::set(&mut variable.sensitive, fields.sensitive);
        field::name("key", &variable.key)?;
        field::text("value", &variable.value, MAX_VALUE)?;
        let Stored { id, key, value, sensitive } = &variable;
        if change
            .tx
            .exists(sql!(
                "SELECT id FROM variables WHERE workspace_id = ? AND name = ? AND id <> ?",
                workspace.id,
                key,
                id
            ))
            .await?
        {
            return Err(Error::conflict(format!("key: the workspace has a variable `{key}` already")));
        }
        let write = sql!(
            "INSERT INTO variables (id, workspace_id, name, sealed_value, sensitive) VALUES (?, ?, ?, ?, ?)
             ON CONFLICT (id) DO UPDATE SET name = excluded.name, sealed_value = excluded.sealed_value, sensitive = excluded.sensitive",
            id,
            workspace.id,
            key,
            self.store.keys.seal(id.as_str(), value.as_bytes())?,
            sensitive,
        );
        change.tx.execute(write).await?;
        let entry = change.entry(operation, id).changed(changed);
        change.audit(entry.details(json!({ "name": key, "workspace": workspace.name }))).await?;
        Ok(variable.shown())
    }
}
