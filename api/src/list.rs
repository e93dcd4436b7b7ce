//! The whole of a list that the engine gives in pages.

use runtask_machine::Result;
use runtask_wire::{Page, PageRequest};

pub(crate) async fn every<T, F: Future<Output = Result<Page<T>>>>(page: impl Fn(PageRequest) -> F) -> Result<Vec<T>> {
    let (mut items, mut cursor) = (Vec::new(), None);
    loop {
        let page = page(PageRequest { limit: Some(1_000), cursor }).await?;
        items.extend(page.items);
        cursor = page.next_cursor;
        if cursor.is_none() {
            return Ok(items);
        }
    }
}
