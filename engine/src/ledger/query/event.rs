//! Reading a run's log, less its plan's secrets.

use crate::store::Key;
use crate::store::Row;
use runtask_machine::{Event, Result, Run};
use runtask_wire::{EventView, Page, PageRequest};

use crate::ledger::Ledger;
use crate::store::{Order, Param, Sql};

/// Which of a log's entries are read.
pub(crate) enum Entries<'a> {
    After(u32),
    OfTypes(&'a [&'a str]),
}

impl Ledger {
    /// Oldest first.
    pub(crate) async fn log_of(&self, run: &Run, which: Entries<'_>, page: &PageRequest) -> Result<Page<EventView>> {
        let secrets = self.secrets.secrets_of(run).await?;
        let read = |row: &Row| {
            let mut event = Event {
                kind: row.get("type")?,
                payload: self.store.keys.open_json(run.id.as_str(), &row.get::<Vec<u8>>("sealed_payload")?)?,
                author: row.optional_json("author")?,
                created_at: row.get("created_at")?,
            };
            secrets.scrub_value(&mut event.payload);
            Ok(EventView::of(row.get("position")?, event))
        };
        self.store.page(select(run, which), Order::Ascending(&[Key::Int("position")]), page, read).await
    }

    pub(crate) async fn has_logged(&self, run: &Run, types: &[&str]) -> Result<bool> {
        self.store.read().exists(select(run, Entries::OfTypes(types))).await
    }
}

fn select(run: &Run, which: Entries<'_>) -> Sql {
    sql!("SELECT * FROM events WHERE run_id = ?", run.id).and(match which {
        Entries::After(position) => sql!("position > ?", position),
        Entries::OfTypes(types) => sql!("type IN ?", Param::List(types.iter().map(ToString::to_string).collect())),
    })
}
