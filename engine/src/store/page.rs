//! Pages of a list. A cursor is the sort key of the last item, encrypted so that it reveals nothing.

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use runtask_machine::{Error, Result, json};
use runtask_wire::{Page, PageRequest};
use serde::{Deserialize, Serialize};

use super::Store;
use super::column::{Param, Row};
use super::sql::{Sql, placeholders};

/// A column that a list is sorted by.
#[derive(Clone, Copy)]
pub(crate) enum Key {
    Int(&'static str),
    Text(&'static str),
}

/// The sort keys of a list, which together must be unique.
#[derive(Clone, Copy)]
pub(crate) enum Order {
    Ascending(&'static [Key]),
    Descending(&'static [Key]),
}

impl Order {
    pub(crate) const BY_NAME: Self = Self::Ascending(&[Key::Text("name")]);
    pub(crate) const NEWEST_FIRST: Self = Self::Descending(&[Key::Int("created_at"), Key::Int("sequence")]);
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum KeyValue {
    Int(i64),
    Text(String),
}

/// Where a page starts, and how long it is.
pub(crate) struct Paging {
    keys: &'static [Key],
    is_descending: bool,
    after: Option<Vec<Param>>,
    size: usize,
}

impl Paging {
    fn columns(&self, suffix: &str) -> String {
        self.keys
            .iter()
            .map(|(Key::Int(name) | Key::Text(name))| format!("{name}{suffix}"))
            .collect::<Vec<_>>()
            .join(", ")
    }

    /// Narrows `query`, which must end in a `WHERE` clause, to the page and one row more.
    pub(crate) fn apply(&self, query: Sql) -> Sql {
        self.limited(query, self.size + 1)
    }

    /// Likewise, to the page's first row.
    pub(crate) fn first(&self, query: Sql) -> Sql {
        self.limited(query, 1)
    }

    fn limited(&self, mut query: Sql, rows: usize) -> Sql {
        let (comparison, direction) = if self.is_descending { ("<", " DESC") } else { (">", "") };
        if let Some(after) = &self.after {
            query.text += &format!(" AND ({}) {comparison} {}", self.columns(""), placeholders(after.len()));
            query.params.extend_from_slice(after);
        }
        // Not a parameter: a plan that is made for any limit may choose to sort.
        query.text += &format!(" ORDER BY {} LIMIT {rows}", self.columns(direction));
        query
    }
}

impl Store {
    /// One page of `query`, which must end in a `WHERE` clause.
    pub(crate) async fn page<T>(
        &self,
        query: Sql,
        order: Order,
        request: &PageRequest,
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Page<T>> {
        let paging = self.paging(order, request.size()?, request.cursor.as_deref())?;
        self.finish_page(&paging, &self.read().all(paging.apply(query)).await?, read)
    }

    pub(crate) fn paging(&self, order: Order, size: usize, cursor: Option<&str>) -> Result<Paging> {
        let (Order::Ascending(keys) | Order::Descending(keys)) = order;
        let mut paging = Paging { keys, is_descending: matches!(order, Order::Descending(_)), after: None, size };
        if let Some(cursor) = cursor.filter(|cursor| !cursor.is_empty()) {
            let values =
                self.open_cursor::<Vec<KeyValue>>(&paging.columns(""), cursor)?.into_iter().map(|value| match value {
                    KeyValue::Int(number) => Param::Int(Some(number)),
                    KeyValue::Text(text) => Param::Text(Some(text)),
                });
            paging.after = Some(values.collect());
        }
        Ok(paging)
    }

    pub(crate) fn finish_page<T>(
        &self,
        paging: &Paging,
        rows: &[Row],
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Page<T>> {
        let (shown, more) = rows.split_at(paging.size.min(rows.len()));
        let mut next_cursor = None;
        if let Some(last) = shown.last().filter(|_| !more.is_empty()) {
            let values = paging.keys.iter().map(|key| match key {
                Key::Int(name) => last.get(name).map(KeyValue::Int),
                Key::Text(name) => last.get(name).map(KeyValue::Text),
            });
            next_cursor = Some(self.seal_cursor(&paging.columns(""), &values.collect::<Result<Vec<_>>>()?)?);
        }
        Ok(Page { items: shown.iter().map(read).collect::<Result<_>>()?, next_cursor })
    }

    /// One page of a list that is at hand and never changes.
    pub(crate) fn page_of<T>(&self, items: impl Iterator<Item = T>, request: &PageRequest) -> Result<Page<T>> {
        const SORTED_BY: &str = "place";
        let cursor = request.cursor.as_deref().filter(|cursor| !cursor.is_empty());
        let (start, size) = (cursor.map_or(Ok(0), |cursor| self.open_cursor(SORTED_BY, cursor))?, request.size()?);
        let mut rest = items.skip(start);
        let items = rest.by_ref().take(size).collect();
        Ok(Page { items, next_cursor: rest.next().map(|_| self.seal_cursor(SORTED_BY, &(start + size))).transpose()? })
    }

    fn seal_cursor(&self, sorted_by: &str, position: &impl Serialize) -> Result<String> {
        Ok(BASE64_URL_SAFE_NO_PAD.encode(self.keys.seal(sorted_by, json::write(position)?.as_bytes())?))
    }

    fn open_cursor<T: serde::de::DeserializeOwned>(&self, sorted_by: &str, cursor: &str) -> Result<T> {
        let sealed = BASE64_URL_SAFE_NO_PAD.decode(cursor).ok();
        sealed
            .and_then(|sealed| self.keys.open_json(sorted_by, &sealed).ok())
            .ok_or_else(|| Error::invalid("cursor is not a next_cursor of this list"))
    }
}
