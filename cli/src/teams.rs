//! `runtask teams`.

use anyhow::{Context, Result};
use reqwest::Method;
use runtask_machine::id::UserId;
use runtask_machine::{Workspace, nearest};
use runtask_wire::{Team, TeamFields, User};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::client::{Client, Connection};
use crate::terminal::{Out, inert, table};

const EXAMPLES: &str = "\
Examples:
  runtask teams add platform --member approver --member reviewer
  runtask teams members add platform auditor
  runtask teams list

Grants are set in runtask.toml, or in the console.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
    /// Print JSON, as the API has it
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the teams, with their grants
    List,
    /// Create a team
    Add {
        name: String,
        /// A user's name or id. Give it once for each
        #[arg(long = "member", value_name = "USER")]
        members: Vec<String>,
    },
    /// Delete a team, with its grants
    Remove {
        /// Its name or id
        team: String,
    },
    /// List, add and remove a team's members
    #[command(subcommand)]
    Members(Members),
}

#[derive(clap::Subcommand)]
enum Members {
    /// List a team's members
    List {
        /// Its name or id
        team: String,
    },
    /// Add users to a team
    Add(Membership),
    /// Take users out of a team. What they have approved stops counting where the approval is still open
    Remove(Membership),
}

#[derive(clap::Args)]
struct Membership {
    /// Its name or id
    team: String,
    /// Their names or ids
    #[arg(required = true)]
    users: Vec<String>,
}

pub(crate) async fn run(Args { command, json, connection }: Args) -> Result<()> {
    let client = connection.client()?;
    match command {
        Command::List => list(&client, json).await,
        Command::Add { name, members } => {
            let members = Some(ids_of(&all(&client, "users").await?, &members)?);
            let team: Team =
                client.post(&["teams"], &TeamFields { name: Some(name), members, ..TeamFields::default() }).await?;
            print(json, &team, &format!("Added the team {} ({}).", team.name, team.id))
        }
        Command::Remove { team } => {
            let team: Team = client.get(&["teams", &team]).await?;
            client.once::<()>(client.request(Method::DELETE, &["teams", team.id.as_str()])).await?;
            print(json, &team, &format!("Removed the team {}.", team.name))
        }
        Command::Members(Members::List { team }) => list_members(&client, &team, json).await,
        Command::Members(Members::Add(membership)) => change_members(&client, Method::PUT, membership, json).await,
        Command::Members(Members::Remove(membership)) => {
            change_members(&client, Method::DELETE, membership, json).await
        }
    }
}

async fn all<T: DeserializeOwned>(client: &Client, records: &str) -> Result<Vec<T>> {
    client.list(client.request(Method::GET, &[records]), usize::MAX).await
}

fn print(json: bool, record: &impl Serialize, words: &str) -> Result<()> {
    Out::Stdout.line(if json { serde_json::to_string_pretty(record)? } else { inert(words) });
    Ok(())
}

fn ids_of(users: &[User], named: &[String]) -> Result<Vec<UserId>> {
    let id_of = |named: &String| {
        let by_id = users.iter().find(|user| user.id.as_str() == named);
        let user = by_id.or_else(|| users.iter().find(|user| user.name == *named));
        user.map(|user| user.id.clone()).with_context(|| {
            let near = nearest(named, users.iter().map(|user| user.name.as_str()));
            format!(
                "there is no user `{named}`{}",
                near.map(|near| format!("; did you mean `{near}`?")).unwrap_or_default()
            )
        })
    };
    named.iter().map(id_of).collect()
}

async fn list(client: &Client, json: bool) -> Result<()> {
    let teams: Vec<Team> = all(client, "teams").await?;
    if json {
        return print(json, &teams, "");
    }
    if teams.is_empty() {
        Out::Stderr.line("No teams.");
        return Ok(());
    }
    let workspaces: Vec<Workspace> = all(client, "workspaces").await?;
    let name = |id: &str| workspaces.iter().find(|one| one.id.as_str() == id).map_or(id, |one| &one.name).to_owned();
    let row = |team: &Team| {
        let grants: Vec<_> = team.grants.iter().map(|grant| grant.describe(name)).collect();
        [team.id.as_str(), &team.name, &team.members.len().to_string(), &grants.join("; ")].map(inert)
    };
    table(["TEAM", "NAME", "MEMBERS", "GRANTS"], teams.iter().map(row), None);
    Ok(())
}

async fn list_members(client: &Client, team: &str, json: bool) -> Result<()> {
    let team: Team = client.get(&["teams", team]).await?;
    let mut users: Vec<User> = all(client, "users").await?;
    users.retain(|user| team.members.contains(&user.id));
    if json {
        return print(json, &users, "");
    }
    if users.is_empty() {
        Out::Stderr.line("No members.");
        return Ok(());
    }
    let row = |user: &User| [user.id.as_str(), &user.name, user.role.as_str(), user.kind.as_str()].map(inert);
    table(["USER", "NAME", "ROLE", "KIND"], users.iter().map(row), None);
    Ok(())
}

/// Every name is looked up first, so that a mistyped one changes nothing.
async fn change_members(
    client: &Client,
    method: Method,
    Membership { team, users }: Membership,
    json: bool,
) -> Result<()> {
    let before: Team = client.get(&["teams", &team]).await?;
    let (ids, is_adding) = (ids_of(&all(client, "users").await?, &users)?, method == Method::PUT);
    for (id, user) in ids.iter().zip(&users) {
        let path = ["teams", before.id.as_str(), "members", id.as_str()];
        client.repeatable_bytes(client.request(method.clone(), &path)).await?;
        let what = match (is_adding, before.members.contains(id)) {
            (true, false) => "has joined",
            (true, true) => "was already in",
            (false, true) => "has left",
            (false, false) => "was not in",
        };
        if !json {
            Out::Stdout.line(inert(&format!("{user} {what} {}.", before.name)));
        }
    }
    if json { print(json, &client.get::<Team>(&["teams", before.id.as_str()]).await?, "") } else { Ok(()) }
}
