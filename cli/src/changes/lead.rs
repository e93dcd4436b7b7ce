//! What a report on a run starts with: its plan's counts, and what is destroyed.

use std::time::Duration;

use reqwest::Method;
use runtask_machine::ChangeSummary;
use runtask_plan::{COMMENT_BYTES, Change, Detail, View};
use runtask_wire::{Page, RunView};

use crate::client::Client;
use crate::terminal::Out;

const IN_A_TERMINAL: usize = 20;
const IN_A_SUMMARY: usize = 100;
/// No verdict waits long for these addresses.
const PATIENCE: Duration = Duration::from_secs(3);

pub(crate) struct Lead {
    summary: ChangeSummary,
    /// The first of them. The counts tell how many are missing.
    destroyed: Vec<Change>,
    rest: String,
}

impl Lead {
    /// The counts alone. None without a plan, and from a server that has no change sets.
    pub(crate) fn of(run: &RunView) -> Option<Self> {
        let rest = format!("runtask runs changes {}", run.id);
        Some(Self { summary: run.change_summary?, destroyed: Vec::new(), rest })
    }

    /// If the addresses cannot be had, it says how many it does not show.
    pub(crate) async fn fetch(client: &Client, run: &RunView) -> Option<Self> {
        let mut lead = Self::of(run)?;
        let limit = (lead.summary.delete as usize + lead.summary.replace as usize).min(IN_A_SUMMARY);
        if limit > 0 {
            let request = client.request(Method::GET, &["runs", run.id.as_str(), "changes"]);
            let page = client.once::<Page<Change>>(request.query(&[("limit", limit)]).timeout(PATIENCE)).await;
            lead.destroyed = page.map(|page| page.items).unwrap_or_default();
        }
        Some(lead)
    }

    fn view(&self, most: usize) -> View<'_> {
        let changes = &self.destroyed[..self.destroyed.len().min(most)];
        View { summary: &self.summary, changes, is_filtered: false, detail: Detail::Lead, rest: &self.rest }
    }

    pub(crate) fn text(&self, out: Out) -> String {
        self.view(IN_A_TERMINAL).text(out.has_colours()).unwrap_or_else(|_| self.summary.to_string())
    }

    pub(crate) fn markdown(&self) -> String {
        self.view(IN_A_SUMMARY).markdown(COMMENT_BYTES).unwrap_or_else(|_| format!("{}\n", self.summary))
    }
}
