//! Pages of a list. A cursor is the sort key of the last item, encrypted so that it reveals nothing.

use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::sql::placeholders;
use super::{Param, Row, Sql};
use crate::{Engine, Error, Result, field, json};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: i64 = 1_000;

#[derive(Debug, Clone, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PageRequest {
    /// Items a page: 100 unless given, and at most 1,000.
    #[param(minimum = 1)]
    pub limit: Option<i64>,
    /// The `next_cursor` of the page before.
    pub cursor: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// Null on the last page.
    pub next_cursor: Option<String>,
}

impl PageRequest {
    pub(crate) fn size(&self) -> Result<usize> {
        self.limit.map_or(Ok(DEFAULT_LIMIT), |limit| field::number("limit", limit.min(MAX_LIMIT), 1..=MAX_LIMIT))
    }
}

impl<T> Page<T> {
    pub(crate) fn with_items<U>(&self, items: Vec<U>) -> Page<U> {
        Page { items, next_cursor: self.next_cursor.clone() }
    }
}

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

impl Engine {
    /// One page of `query`, which must end in a `WHERE` clause.
    pub(crate) async fn page<T>(
        &self,
        query: Sql,
        order: Order,
        request: &PageRequest,
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Page<T>> {
        self.page_of(query, order, request.size()?, request.cursor.as_deref(), read).await
    }

    pub(crate) async fn page_of<T>(
        &self,
        mut query: Sql,
        order: Order,
        size: usize,
        cursor: Option<&str>,
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Page<T>> {
        let (keys, comparison, direction) = match order {
            Order::Ascending(keys) => (keys, ">", ""),
            Order::Descending(keys) => (keys, "<", " DESC"),
        };
        let names: Vec<_> = keys.iter().map(|(Key::Int(name) | Key::Text(name))| *name).collect();
        let columns = names.join(", ");
        if let Some(cursor) = cursor.filter(|cursor| !cursor.is_empty()) {
            query.text += &format!(" AND ({columns}) {comparison} {}", placeholders(keys.len()));
            query.params.extend(self.open_cursor::<Vec<KeyValue>>(&columns, cursor)?.into_iter().map(
                |value| match value {
                    KeyValue::Int(number) => Param::Int(Some(number)),
                    KeyValue::Text(text) => Param::Text(Some(text)),
                },
            ));
        }
        query.text += &format!(" ORDER BY {}{direction}", names.join(&format!("{direction}, ")));
        let rows = self.store.read().all(query.then(sql!("LIMIT ?", (size as i64 + 1)))).await?;
        let (shown, more) = rows.split_at(size.min(rows.len()));
        let mut next_cursor = None;
        if let Some(last) = shown.last().filter(|_| !more.is_empty()) {
            let values = keys.iter().map(|key| match key {
                Key::Int(name) => last.get(name).map(KeyValue::Int),
                Key::Text(name) => last.get(name).map(KeyValue::Text),
            });
            next_cursor = Some(self.seal_cursor(&columns, &values.collect::<Result<Vec<_>>>()?)?);
        }
        Ok(Page { items: shown.iter().map(read).collect::<Result<_>>()?, next_cursor })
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
