//! `runtask admin`: commands that work on the database directly. A token goes to standard output, alone.

use anyhow::Result;
use runtask_engine::organization::Operator;
use secrecy::ExposeSecret;

use crate::serve::Storage;
use crate::terminal::{Out, inert};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    storage: Storage,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Create an organization with its first user, `admin`, and print that user's token
    CreateOrganization {
        /// Letters, digits, - and _
        name: String,
    },
    /// Print a new API token for an admin, when the last one is lost
    IssueToken {
        #[arg(long, default_value = "default")]
        organization: String,
        /// The admin's name [default: the oldest admin]
        #[arg(long)]
        user: Option<String>,
    },
}

pub(crate) async fn run(args: Args) -> Result<()> {
    let operator = Operator::connect(args.storage.settings(String::new())).await?;
    let outcome = perform(&operator, args.command).await;
    operator.close().await;
    outcome
}

async fn perform(operator: &Operator, command: Command) -> Result<()> {
    match command {
        Command::CreateOrganization { name } => {
            let token = operator.create_organization(&name).await?;
            Out::Stderr.line(format_args!(
                "Created the organization `{name}`. The token of its user `admin` is shown only now:"
            ));
            Out::Stdout.line(token.expose_secret());
        }
        Command::IssueToken { organization, user } => {
            let (user, token) = operator.issue_admin_token(&organization, user.as_deref()).await?;
            Out::Stderr.line(format_args!("A new token for `{}` of `{organization}`, shown only now:", inert(&user)));
            Out::Stdout.line(token.expose_secret());
        }
    }
    Ok(())
}
