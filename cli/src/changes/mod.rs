//! `runtask changes`, and the way in which other commands show a change set.

mod lead;
mod listed;
mod since;

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use reqwest::Method;
use runtask_machine::ChangeSummary;
use runtask_plan::{Action, COMMENT_BYTES, ChangeFilter, ChangeSet, Detail, View, harmless};
use runtask_wire::RunView;
use serde::Serialize;

pub(crate) use lead::Lead;
pub(crate) use listed::from_resource_list;
pub(crate) use since::print_since;

use crate::client::Client;
use crate::plan_file::PlanFile;
use crate::terminal::Out;

const EXAMPLES: &str = "\
Examples:
  runtask changes tfplan
  runtask changes tfplan --action delete
  terraform show -json tfplan | runtask changes - --markdown > comment.md";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The plan: JSON, a binary plan file, or - for standard input
    file: PathBuf,
    /// Print {change_summary, changes}, as the API has them
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    showing: Showing,
}

#[derive(clap::Args)]
pub(crate) struct Showing {
    /// Print the changes as Markdown that fits into a comment on GitHub
    #[arg(long)]
    pub(crate) markdown: bool,
    /// Show each change by itself, and cut nothing for size
    #[arg(long)]
    full: bool,
    /// Only the changes with this action, such as delete, replace, update, create, import or output
    #[arg(long, value_parser = action)]
    action: Option<Action>,
    /// Only the changes with this text in an address, attribute or value, in any case
    #[arg(long, value_name = "TEXT")]
    search: Option<String>,
}

/// Also takes the word that is printed for a deletion.
fn action(text: &str) -> Result<Action, runtask_machine::Error> {
    match text.to_ascii_lowercase().as_str() {
        "destroy" => Ok(Action::Delete),
        word => word.parse(),
    }
}

pub(crate) fn run(Args { file, json, showing }: Args) -> Result<()> {
    showing.check(json)?;
    let file = PlanFile::read(&file)?;
    let set = showing.narrow(file.plan.change_set_with(file.binary_plan().as_ref())?);
    if json { print_json(&set) } else { showing.print(&set, "runtask changes FILE --full") }
}

/// `runtask runs changes`.
pub(crate) async fn of_run(client: &Client, id: &str, showing: &Showing, json: bool) -> Result<()> {
    showing.check(json)?;
    let run: RunView = client.get(&["runs", id]).await?;
    if run.purged_at.is_none() {
        match (&run.plan, run.change_summary) {
            (None, _) if json => return print_json(&serde_json::json!({ "change_summary": null, "changes": [] })),
            (None, _) => {
                Out::Stdout.line("The run has no plan, so what it changes is not known.");
                return Ok(());
            }
            (Some(_), None) => bail!("this server has no change sets; upgrade it, or use `runtask changes FILE`"),
            (Some(_), Some(_)) => {}
        }
    }
    let set = showing.fetch(client, ["runs", id], run.change_summary).await?;
    if json { print_json(&set) } else { showing.print(&set, &format!("runtask runs changes {} --full", run.id)) }
}

/// JSON leaves direction characters and CI commands as they are, so they are escaped here.
pub(crate) fn print_json(document: &impl Serialize) -> Result<()> {
    let lines: Vec<_> = serde_json::to_string_pretty(document)?.lines().map(harmless).collect();
    Out::Stdout.line(lines.join("\n"));
    Ok(())
}

impl Showing {
    /// `--json` may stand before the subcommand, where clap does not see the conflict.
    pub(crate) fn check(&self, json: bool) -> Result<()> {
        ensure!(!(json && self.markdown), "give --json or --markdown, not both");
        Ok(())
    }

    fn filter(&self) -> ChangeFilter {
        ChangeFilter { action: self.action, q: self.search.clone() }
    }

    pub(crate) fn narrow(&self, set: ChangeSet) -> ChangeSet {
        ChangeSet { changes: set.filtered(&self.filter()).cloned().collect(), ..set }
    }

    /// The changes of a run or an approval that match. `summary` is the one that it came with.
    pub(crate) async fn fetch(
        &self,
        client: &Client,
        [kind, id]: [&str; 2],
        summary: Option<ChangeSummary>,
    ) -> Result<ChangeSet> {
        let request = client.request(Method::GET, &[kind, id, "changes"]).query(&self.filter());
        let changes = client.list(request, usize::MAX).await.context("the server gives no change set")?;
        Ok(ChangeSet { change_summary: summary.context("the server gives no counts of the changes")?, changes })
    }

    /// `rest` is the command that prints whatever this leaves out.
    pub(crate) fn print(&self, set: &ChangeSet, rest: &str) -> Result<()> {
        let view = View {
            summary: &set.change_summary,
            changes: &set.changes,
            is_filtered: self.action.is_some() || self.search.is_some(),
            detail: if self.full { Detail::Full } else { Detail::Folded },
            rest,
        };
        Out::Stdout.line(match self.markdown {
            true => view.markdown(if self.full { usize::MAX } else { COMMENT_BYTES })?.trim_end().to_owned(),
            false => view.text(Out::Stdout.has_colours())?,
        });
        Ok(())
    }
}

/// The column of counts in a list of runs or approvals.
#[derive(clap::Args)]
pub(crate) struct Counts {
    /// Add a column with the plan's counts, which a terminal has anyway
    #[arg(long)]
    counts: bool,
}

impl Counts {
    /// A script that reads the list gets the columns that it always got.
    pub(crate) fn column(&self, summaries: impl Iterator<Item = Option<ChangeSummary>>) -> Option<Vec<String>> {
        let cells = summaries.map(|summary| summary.map(|summary| summary.to_string()).unwrap_or_default());
        (self.counts || Out::Stdout.term().is_term()).then(|| ["PLAN".to_owned()].into_iter().chain(cells).collect())
    }
}
