//! Pages of a list.

use runtask_machine::Result;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::field;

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
    pub fn size(&self) -> Result<usize> {
        self.limit.map_or(Ok(DEFAULT_LIMIT), |limit| field::number("limit", limit.min(MAX_LIMIT), 1..=MAX_LIMIT))
    }
}

impl<T> Page<T> {
    pub fn with_items<U>(&self, items: Vec<U>) -> Page<U> {
        Page { items, next_cursor: self.next_cursor.clone() }
    }
}
