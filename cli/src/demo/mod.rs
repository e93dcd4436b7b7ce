//! `runtask demo`: the real server on a temporary database, with a scanner, a policy and an approval that gate some plans.

mod checks;
mod scanner;
mod setup;
mod ui;

use std::convert::Infallible;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use runtask_engine::organization::Operator;
use runtask_engine::{Database, Engine, Settings};
use runtask_machine::Stage;
use runtask_plan::Plan;
use runtask_wire::{Approval, NewRun, Page};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::client::Client;
use crate::gate::{Files, Session, Verdict};
use crate::plan_file::{PlanFile, Planned};
use crate::random::random_text;
use crate::terminal::Out;
use crate::{plan_file, signal};
use setup::{APPROVER, Setup, WORKSPACE};

const BUNDLED_PLAN: &str = include_str!("plan.json");

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  runtask demo\n  runtask demo --plan tfplan\n  runtask demo --ui")]
pub(crate) struct Args {
    /// Gate this plan instead of the bundled ones: JSON, a binary plan file, or - for standard input
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// Stay up with sample runs and one approval waiting, and print a link to the console
    #[arg(long)]
    ui: bool,
}

/// The one in `file`, or else the bundled one.
pub(crate) fn plan(file: Option<&Path>) -> Result<Planned> {
    let Some(file) = file.map(PlanFile::read).transpose()? else { return Ok(Plan::read(BUNDLED_PLAN.into())?.into()) };
    Ok(Planned { binary_plan: file.binary_plan(), ..file.plan.into() })
}

/// Succeeds on either verdict: showing one is its job.
pub(crate) async fn run(args: Args) -> Result<()> {
    let plan = plan(args.plan.as_deref())?;
    let interrupted = signal::on_interrupt(signal::Hangup::Interrupts)?;
    let directory = plan_file::private_folder()?;
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let (url, token) = (format!("http://{}", listener.local_addr()?), random_text(40));
    let settings = Settings {
        allow_net: vec!["127.0.0.1/32".parse()?],
        admin_token: Some(token.as_str().into()),
        ..Settings::new(Database::Sqlite(directory.path().to_owned()), url.clone())
    };
    let (engine, _) = Engine::start(settings.clone()).await?;
    let done = CancellationToken::new();
    let server = tokio::spawn(runtask_api::serve(engine, listener, Default::default(), done.clone()));
    Out::Stdout.line(format_args!("Started runtask at {url} on a temporary database, and three run tasks:"));

    let client = Client::new(&url, &token, &Default::default())?;
    let shown = async {
        let setup = setup::configure(&client, &url).await?;
        match (args.ui, args.plan.is_some()) {
            (true, _) => stay_up(&client, settings, plan, setup, interrupted).await,
            (false, true) => show(&client, &setup, vec![("Your plan", plan)], interrupted).await,
            (false, false) => show(&client, &setup, samples(plan)?, interrupted).await,
        }
    };
    let shown = shown.await;
    done.cancel();
    server.await?;
    if args.plan.is_none() && !args.ui && shown.is_ok() {
        Out::Stdout.line("\nThose were bundled plans. Try your own with: runtask demo --plan FILE");
    }
    shown
}

async fn stay_up(
    client: &Client,
    settings: Settings,
    plan: Planned,
    setup: Setup,
    interrupted: CancellationToken,
) -> Result<()> {
    ui::fill(client, &settings.public_url, plan, setup).await?;
    let operator = Operator::connect(settings).await?;
    let link = operator.sign_in_link("default", None, false).await;
    operator.close().await;
    Out::Stdout.line(format_args!("\nAn approval waits for you. This link signs you in, once:\n  {}\n", link?.url));
    Out::Stdout.line("Ctrl-C stops the demo and deletes its data.");
    interrupted.cancelled().await;
    Ok(())
}

/// One that needs nobody, one that needs a person, and `blocked`.
fn samples(blocked: Planned) -> Result<Vec<(&'static str, Planned)>> {
    Ok(vec![
        ("Add a bucket for invoices", Plan::read(only(&["aws_s3_bucket"])?.into())?.into()),
        ("Replace the web server", Plan::read(only(&["aws_instance"])?.into())?.into()),
        ("Retire the old orders database", blocked),
    ])
}

async fn show(
    client: &Client,
    setup: &Setup,
    plans: Vec<(&str, Planned)>,
    interrupted: CancellationToken,
) -> Result<()> {
    let out = Out::Stdout;
    for (message, plan) in plans {
        out.line(format_args!("\n{}", out.style().bold().apply_to(format!("== {message} =="))));
        let new =
            NewRun { workspace: Some(WORKSPACE.to_owned()), message: Some(message.to_owned()), ..NewRun::default() };
        let session = Session::new("demo", client, out, interrupted.clone(), None);
        let report = tokio::select! {
            report = session.start(new, Stage::PostPlan, Files { plan: Some(plan), ..Files::default() }) => report?,
            Err(error) = approve_all(&setup.approver) => return Err(error),
        };
        report.print(out);
        ensure!(report.verdict != Verdict::Unknown, "the demo reached no verdict");
    }
    Ok(())
}

/// Stands in for a person, so that the demo ends by itself.
async fn approve_all(approver: &Client) -> Result<Infallible> {
    loop {
        tokio::time::sleep(Duration::from_millis(200)).await;
        for approval in approver.get::<Page<Approval>>(&["approvals"]).await?.items {
            Out::Stdout
                .line(format_args!("  The condition holds, so a person is asked. The demo approves as {APPROVER}."));
            let path = ["approvals", approval.result_id.as_str(), "decision"];
            approver.post::<Value>(&path, &json!({ "decision": "approve" })).await?;
        }
    }
}

/// The bundled plan, with the changes to these types of resource alone.
fn only(types: &[&str]) -> Result<String> {
    let mut plan: Value = serde_json::from_str(BUNDLED_PLAN)?;
    for list in ["/resource_changes", "/planned_values/root_module/resources"] {
        let resources = plan.pointer_mut(list).and_then(Value::as_array_mut).context("the bundled plan is damaged")?;
        resources.retain(|resource| types.iter().any(|kind| resource["type"] == *kind));
    }
    Ok(plan.to_string())
}
