//! Says in words how a list changed. A spreadsheet shows a list only as its length, and ids tell a reviewer nothing.

use std::collections::HashMap;

use runtask_machine::Result;
use serde_json::{Value, json};

use super::change::Change;
use crate::store::{Param, Sql};

/// More are counted, and are whole in the row's list.
const NAMED: usize = 20;

/// `NAME_added` and `NAME_removed`, each null if there are none. An item that was changed is in both.
pub(crate) fn added_and_removed(name: &str, before: &[String], after: &[String]) -> Value {
    let only_in = |these: &[String], those: &[String]| {
        let only: Vec<_> = these.iter().filter(|item| !those.contains(item)).map(String::as_str).collect();
        let more = only.len().checked_sub(NAMED).filter(|more| *more > 0).map(|more| format!(" and {more} more"));
        (!only.is_empty()).then(|| only[..only.len().min(NAMED)].join(", ") + &more.unwrap_or_default())
    };
    json!({ format!("{name}_added"): only_in(after, before), format!("{name}_removed"): only_in(before, after) })
}

impl Change<'_> {
    /// Turns any of `ids` into the name that it has in `records`, a query for `id` and `name`.
    /// One that is not there stays as it is.
    pub(crate) async fn namer(&mut self, records: Sql, ids: Param) -> Result<impl Fn(&str) -> String + use<>> {
        let query = records.then(sql!("WHERE organization_id = ? AND id IN ?", self.organization_id, ids));
        let names = self.tx.list(query, |row| Ok((row.get("id")?, row.get("name")?))).await?;
        let names: HashMap<String, String> = names.into_iter().collect();
        Ok(move |id: &str| names.get(id).map_or(id, String::as_str).to_owned())
    }

    pub(crate) async fn user_namer(&mut self, ids: Param) -> Result<impl Fn(&str) -> String + use<>> {
        self.namer(sql!("SELECT id, name FROM users"), ids).await
    }

    pub(crate) async fn team_namer(&mut self, ids: Param) -> Result<impl Fn(&str) -> String + use<>> {
        self.namer(sql!("SELECT id, name FROM teams"), ids).await
    }
}
