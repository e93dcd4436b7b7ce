//! `runtask tokens`.

use anyhow::{Context, Result, bail};
use reqwest::Method;
use runtask_machine::Time;
use runtask_wire::{IssuedToken, Token, User};
use secrecy::ExposeSecret;
use serde_json::{Map, json};

use crate::client::{Client, Connection};
use crate::terminal::{Out, inert, table};
use crate::{expiry, users};

const EXAMPLES: &str = "\
Examples:
  runtask tokens add laptop --expires-at 2030-01-31
  runtask tokens add pipeline --user ci --expires-at 90d
  runtask tokens list --user ci";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
    /// Whose tokens, by name or id. For admins [default: your own]
    #[arg(long, global = true)]
    user: Option<String>,
    /// Print JSON, as the API has it
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List API tokens, newest first, with their last use and their expiry
    List,
    /// Issue an API token, and print it. It is shown only once
    Add {
        /// What it is for
        name: Option<String>,
        /// When it stops working: days such as 90d, a date such as 2030-01-31, or a time [default: never]
        #[arg(long, value_name = "WHEN", value_parser = expiry::parse)]
        expires_at: Option<Time>,
    },
    /// Revoke an API token
    Remove {
        /// The token's id or name, as `list` has them
        id: String,
    },
    /// Sign in with the CI job's ID token, and print the token that it gets, for later steps or for curl
    Exchange,
}

pub(crate) async fn run(Args { command, user, json, connection }: Args) -> Result<()> {
    let is_exchange = matches!(command, Command::Exchange);
    let client = if is_exchange { connection.client_with(None) } else { connection.client() }?;
    let me = client.me().await?;
    let user = match user.filter(|named| *named != me.name && named != me.id.as_str()) {
        Some(_) if is_exchange => bail!("--user: the trust rule says whom a job acts as, which is `{}`", me.name),
        Some(named) => users::find(&client, &named).await?,
        None => me,
    };
    match command {
        Command::List => list(&all(&client, &user).await?, json),
        Command::Add { name, expires_at } => add(&client, &user, name, expires_at, json).await,
        Command::Remove { id } => remove(&client, &user, &id, json).await,
        Command::Exchange => {
            let token = client.token().context("the server gave no token")?;
            let token = token.expose_secret();
            Out::Stdout.line(if json { json!({ "token": token }).to_string() } else { inert(token) });
            Ok(())
        }
    }
}

async fn all(client: &Client, user: &User) -> Result<Vec<Token>> {
    client.list(client.request(Method::GET, &["users", user.id.as_str(), "tokens"]), usize::MAX).await
}

fn list(tokens: &[Token], json: bool) -> Result<()> {
    let minute = |time: Time| format!("{}Z", time.to_string().get(.."2030-01-31T12:00".len()).unwrap_or_default());
    let row = |token: &Token| {
        let expiry = token.expires_at.map(|time| minute(time) + if time <= expiry::now() { " (expired)" } else { "" });
        [
            inert(token.id.as_str()),
            inert(&token.name),
            minute(token.created_at),
            token.last_used_at.map_or_else(|| "-".to_owned(), minute),
            expiry.unwrap_or_else(|| "never".to_owned()),
        ]
    };
    match tokens {
        _ if json => Out::Stdout.line(serde_json::to_string_pretty(tokens)?),
        [] => Out::Stderr.line("No tokens."),
        _ => table(["TOKEN", "NAME", "CREATED", "LAST USED", "EXPIRES"], tokens.iter().map(row), None),
    }
    Ok(())
}

/// Standard output has only the token, for `$(…)`.
async fn add(client: &Client, user: &User, name: Option<String>, expires_at: Option<Time>, json: bool) -> Result<()> {
    let given = [("name", json!(name)), ("expires_at", json!(expires_at))].into_iter();
    let fields: Map<_, _> =
        given.filter(|(_, value)| !value.is_null()).map(|(key, value)| (key.into(), value)).collect();
    let issued: IssuedToken = client.post(&["users", user.id.as_str(), "tokens"], &fields).await?;
    if json {
        Out::Stdout.line(serde_json::to_string_pretty(&issued)?);
    } else {
        let expiry = issued.expires_at.map_or_else(|| "never expires".to_owned(), |time| format!("expires at {time}"));
        Out::Stderr.line(format_args!(
            "Issued {} for {}. It {expiry}, and is shown only now.",
            issued.id,
            inert(&user.name)
        ));
        Out::Stdout.line(inert(&issued.token));
    }
    Ok(())
}

async fn remove(client: &Client, user: &User, named: &str, json: bool) -> Result<()> {
    let tokens = all(client, user).await?;
    let found: Vec<_> = tokens.iter().filter(|token| token.id.as_str() == named || token.name == named).collect();
    let token = match found[..] {
        [token] => token,
        // It is not repeated, in case it is the token itself.
        [] => bail!("{} has no token with that id or name; another user's needs --user", user.name),
        _ => bail!("{} of the tokens of {} have that name; give an id", found.len(), user.name),
    };
    let path = ["users", user.id.as_str(), "tokens", token.id.as_str()];
    client.once::<()>(client.request(Method::DELETE, &path)).await?;
    let said = format!("Revoked {} ({}).", token.id, inert(&token.name));
    Out::Stdout.line(if json { serde_json::to_string_pretty(token)? } else { said });
    Ok(())
}
