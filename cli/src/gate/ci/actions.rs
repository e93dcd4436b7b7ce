//! What a job of GitHub Actions is about: the commit that it plans, its pull request, and who asked for it.

use std::path::Path;

use runtask_machine::{Account, AccountId, Vcs};
use runtask_wire::NewRun;
use serde_json::Value;

use super::checkout::Checkout;
use super::variable;
use crate::terminal::Out;

/// Under these, `GITHUB_SHA` is a base or default branch, which is also what is checked out unless the job says otherwise.
const ON_THE_BASE: [&str; 5] = ["pull_request_target", "workflow_run", "check_run", "check_suite", "status"];

struct Event {
    name: String,
    payload: Value,
    /// `GITHUB_SHA`
    sha: Option<String>,
}

enum Planned {
    /// A commit that a status may go on.
    Commit(Option<String>),
    /// Not what the event is about, as far as can be told, so its verdict would mislead.
    Other(Option<String>),
}

impl Event {
    fn read() -> Self {
        let read = |path: String| serde_json::from_slice(&std::fs::read(path).ok()?).ok();
        Self {
            name: variable("GITHUB_EVENT_NAME").unwrap_or_default(),
            payload: variable("GITHUB_EVENT_PATH").and_then(read).unwrap_or_default(),
            sha: variable("GITHUB_SHA"),
        }
    }

    fn text(&self, pointers: &[&str]) -> Option<&str> {
        pointers.iter().find_map(|pointer| self.payload.pointer(pointer)?.as_str())
    }

    /// The commit that it is about, where it names one.
    fn head(&self) -> Option<&str> {
        let named = self.text(&[
            "/pull_request/head/sha",
            "/merge_group/head_sha",
            "/workflow_run/head_sha",
            "/check_run/head_sha",
            "/check_suite/head_sha",
        ]);
        match self.name.as_str() {
            "status" => self.text(&["/sha"]),
            // A deployment's payload has the workflow run that made it, which may be of another commit.
            "deployment" | "deployment_status" => None,
            _ => named,
        }
    }

    /// A comment names no commit. One whose payload cannot be read may be on a pull request.
    fn is_pull_request_comment(&self) -> bool {
        let issue = &self.payload["issue"];
        self.name == "issue_comment" && (issue.is_null() || issue["pull_request"].is_object())
    }

    fn pull_request(&self) -> &Value {
        let earlier = &self.payload["workflow_run"];
        match earlier["pull_requests"].as_array().map(Vec::as_slice) {
            // These are all that have the same head, also where a push started that run.
            Some([only]) if self.name == "workflow_run" && earlier["event"] != "push" => only,
            _ if self.is_pull_request_comment() => &self.payload["issue"],
            _ => &self.payload["pull_request"],
        }
    }

    fn planned(&self, checkout: Option<&Checkout>) -> Planned {
        let (head, sha, is_comment) = (self.head(), self.sha.as_deref(), self.is_pull_request_comment());
        let is_on_base = is_comment || (ON_THE_BASE.contains(&self.name.as_str()) && (head.is_none() || head != sha));
        let commit = |sha: Option<&str>| Planned::Commit(sha.map(str::to_owned));
        match checkout {
            Some(here) if head.is_some_and(|head| here.holds(head)) => commit(head),
            Some(here) if is_comment && sha != Some(&here.head) => commit(Some(here.tried(sha))),
            Some(here) if here.is_the_jobs(variable("GITHUB_WORKSPACE").as_deref(), sha) => {
                let is_as_given = !is_on_base && sha == Some(&here.head);
                let is_its_merge = self.text(&["/pull_request/merge_commit_sha"]) == Some(&here.head);
                if is_as_given && !self.name.starts_with("pull_request") {
                    commit(sha)
                } else if is_as_given || is_its_merge || (head.is_none() && !is_on_base) {
                    commit(Some(here.tried(sha)))
                } else {
                    Planned::Other(Some(here.head.clone()))
                }
            }
            _ if is_on_base => Planned::Other(self.sha.clone()),
            _ => commit(head.or(sha)),
        }
    }

    /// Newest first. A merge queue pushes several pull requests at once.
    fn pushed(&self) -> impl Iterator<Item = &str> {
        self.payload["commits"].as_array().into_iter().flatten().rev().filter_map(|commit| commit["id"].as_str())
    }
}

pub(super) fn describe_change(directory: &Path) -> NewRun {
    let event = Event::read();
    let (commit_sha, is_other) = match event.planned(Checkout::at(directory).as_ref()) {
        Planned::Commit(sha) => (sha, false),
        Planned::Other(sha) => (sha, true),
    };
    if is_other {
        Out::Stderr.line(
            "warning: the commit that this event is about is not checked out in this directory, so nothing is posted to GitHub",
        );
    }
    let head_branch = || {
        let name = event.text(&["/pull_request/head/ref", "/workflow_run/head_branch"]);
        // A fork's workflow run names no pull request, so only this tells its branch from ours of the same name.
        let fork = event.text(&["/workflow_run/head_repository/full_name"]);
        let fork = fork.filter(|fork| variable("GITHUB_REPOSITORY").is_none_or(|own| !own.eq_ignore_ascii_case(fork)));
        let of_fork = fork.map(|fork| format!("{fork}:{}", name.unwrap_or_default()));
        of_fork.or(variable("GITHUB_HEAD_REF")).or(name.map(str::to_owned))
    };
    let branch = match is_other {
        false if event.is_pull_request_comment() => None,
        false => head_branch().or_else(|| variable("GITHUB_REF_NAME")),
        true => variable("GITHUB_REF_NAME"),
    };
    let server = variable("GITHUB_SERVER_URL").unwrap_or_else(|| "https://github.com".to_owned());
    let repo_url = variable("GITHUB_REPOSITORY").map(|name| format!("{server}/{name}"));
    let commit_url = repo_url.as_ref().zip(commit_sha.as_ref()).map(|(repo, sha)| format!("{repo}/commit/{sha}"));
    let mut vcs = Vcs { branch, commit_url, commit_sha, repo_url, pull_request_url: None };

    let pull_request = event.pull_request();
    let from_ref = || variable("GITHUB_REF")?.strip_prefix("refs/pull/")?.split('/').next()?.parse().ok();
    let from_queue = || {
        let name = event.text(&["/merge_group/head_ref"]).map(str::to_owned).or_else(|| variable("GITHUB_REF"))?;
        Vcs { branch: Some(name.trim_start_matches("refs/heads/").to_owned()), ..Vcs::default() }.queued_pull_request()
    };
    let pr_number = pull_request["number"].as_i64().or_else(from_ref).or_else(from_queue);
    vcs.pull_request_url = vcs.repo_url.as_ref().zip(pr_number).map(|(repo, number)| format!("{repo}/pull/{number}"));

    // What is planned in the pull request's place has an author of its own.
    let planned = vcs.commit_sha.as_deref();
    let commits = event.pushed().filter(|sha| Some(*sha) != planned).chain(planned.filter(|_| is_other));
    let commits: Vec<_> = commits.map(str::to_owned).collect();
    let actor = || {
        Some(Account {
            id: AccountId::Github(variable("GITHUB_ACTOR_ID")?.parse().ok()?),
            login: variable("GITHUB_ACTOR")?,
        })
    };
    let author = |user: &Value| {
        Some(Account { id: AccountId::Github(user["id"].as_i64()?), login: user["login"].as_str()?.to_owned() })
    };
    NewRun {
        actor: actor(),
        author: author(&pull_request["user"]),
        // On a re-run GITHUB_ACTOR stays whoever started the first attempt.
        is_rerun: variable("GITHUB_RUN_ATTEMPT").is_some_and(|attempt| attempt != "1").then_some(true),
        rerun_by: variable("GITHUB_TRIGGERING_ACTOR").filter(|login| Some(login) != variable("GITHUB_ACTOR").as_ref()),
        commits: Some(commits).filter(|commits| !commits.is_empty()),
        vcs: Some(vcs),
        pr_number,
        post_to_github: is_other.then_some(false),
        ..NewRun::default()
    }
}
