//! `runtask policy preview`: which recent runs a file would have decided otherwise.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::Result;
use runtask_wire::{Difference, Preview, PreviewConfig};

use super::{OUT, print_result};
use crate::changes::print_json;
use crate::client::Connection;
use crate::config::{File, warn_of_unused_global_settings};
use crate::terminal::{count, inert};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The configuration file, or - for standard input
    #[arg(long, value_name = "FILE", default_value = "runtask.toml")]
    config: PathBuf,
    /// How many of the latest runs, 1000 at most
    #[arg(long, value_name = "N", default_value_t = 100)]
    runs: i64,
    /// As if what the file omits were deleted, as `config apply --prune` does
    #[arg(long)]
    prune: bool,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

pub(super) async fn run(Args { config, runs, prune, json, connection }: Args) -> Result<()> {
    let file = File::read(&config)?;
    warn_of_unused_global_settings(&file.config);
    let client = connection.client()?;
    client.me().await?;
    let request = PreviewConfig { config: file.config.clone(), runs: Some(runs), prune };
    let preview: Preview = client.post(&["config", "preview"], &request).await.map_err(|error| file.place(error))?;
    if json {
        return print_json(&preview);
    }
    preview.differences.iter().for_each(print_difference);
    for run in &preview.not_compared {
        OUT.line(format_args!("Not compared: {}, since {}.", run.run_id, inert(&run.reason)));
    }
    if !preview.unheard.is_empty() {
        OUT.line(format_args!(
            "Some runs never called these, so no rule saw a finding of theirs: {}",
            names(&preview.unheard)
        ));
    }
    OUT.line(format_args!(
        "{} of {} would have been decided otherwise. Nothing was changed.",
        preview.differences.len(),
        count(preview.compared as usize, "run"),
    ));
    Ok(())
}

fn names<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    names.into_iter().map(|name| inert(name)).collect::<Vec<_>>().join(", ")
}

fn print_difference(Difference { run_id, workspace_name, created_at, before, after, blocking }: &Difference) {
    OUT.line(format_args!("{} in {}, {created_at}", OUT.style().bold().apply_to(run_id), inert(workspace_name)));
    let say = |what: &str, now: &BTreeSet<String>, then: &BTreeSet<String>| {
        if !now.is_subset(then) {
            OUT.line(format_args!("  {what} {}", names(now.difference(then))));
        }
    };
    say("would be blocked by", &after.blocked_by, &before.blocked_by);
    say("would no longer be blocked by", &before.blocked_by, &after.blocked_by);
    say("would also need", &after.requires, &before.requires);
    if after.blocked_by.is_empty() {
        say("would no longer need", &before.requires, &after.requires);
    }
    blocking.iter().for_each(print_result);
    OUT.line("");
}
