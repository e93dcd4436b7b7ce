//! `runtask audit`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use reqwest::Method;
use runtask_wire::{DateRange, ExportRequest, Format};
use serde_json::value::RawValue;

use crate::client::{Client, Connection};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  runtask audit export --from 2030-01-01 --to 2030-03-31 --bom --output q1.csv")]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Write every row of the organization, a workflow or a run, newest first
    Export(Export),
}

#[derive(clap::Args)]
struct Export {
    /// Only this workflow's own rows, by key or id
    #[arg(long, conflicts_with = "run")]
    workflow: Option<String>,
    /// Only this run's rows
    #[arg(long, value_name = "ID")]
    run: Option<String>,
    /// From this date (UTC) or RFC 3339 time
    #[arg(long, value_name = "DATE")]
    from: Option<String>,
    /// Up to the end of this date, or before this time
    #[arg(long, value_name = "DATE")]
    to: Option<String>,
    /// csv or json
    #[arg(long, default_value = "csv")]
    format: Format,
    /// Start the CSV with the byte-order mark that Excel needs
    #[arg(long)]
    bom: bool,
    /// Write to this file, whole or not at all [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(crate) async fn run(Args { command: Command::Export(export), connection }: Args) -> Result<()> {
    let client = connection.client()?;
    crate::output::write(export.output.as_deref(), async |out| write(&client, &export, out).await).await
}

/// Joins as many exports as it takes into one file.
async fn write(client: &Client, export: &Export, output: &mut (dyn Write + Send)) -> Result<()> {
    let path = match (&export.workflow, &export.run) {
        (Some(workflow), _) => vec!["workflows", workflow, "audit", "export"],
        (_, Some(run)) => vec!["runs", run, "audit", "export"],
        _ => vec!["audit", "export"],
    };
    let range = DateRange { from: export.from.clone(), to: export.to.clone() };
    let mut request = ExportRequest { format: Some(export.format), bom: Some(export.bom), cursor: None };
    let mut separator = "[\n  ";
    loop {
        let (headers, body) =
            client.repeatable_bytes(client.request(Method::GET, &path).query(&range).query(&request)).await?;
        match export.format {
            Format::Csv if request.cursor.is_none() => output.write_all(&body)?,
            Format::Csv => output.write_all(body.splitn(2, |byte| *byte == b'\n').nth(1).unwrap_or_default())?,
            Format::Json => {
                for row in serde_json::from_slice::<Vec<&RawValue>>(&body)? {
                    write!(output, "{}{row}", std::mem::replace(&mut separator, ",\n  "))?;
                }
            }
        }
        request.cursor = headers.get("x-next-cursor").map(|cursor| cursor.to_str().map(str::to_owned)).transpose()?;
        if request.cursor.is_none() {
            break;
        }
    }
    if export.format == Format::Json {
        writeln!(output, "{}", if separator.starts_with('[') { "[]" } else { "\n]" })?;
    }
    Ok(output.flush()?)
}
