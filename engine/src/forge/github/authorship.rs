//! Finds out who asked for a change beside whoever starts its run: the authors of its pull requests, and whoever ran
//! its CI job again. This never fails a run. What cannot be found out in time is recorded as unknown, and
//! is asked for again if the reason may pass.

use std::time::Duration;

use futures::stream;
use futures::stream::StreamExt;
use quick_cache::sync::Cache;
use runtask_machine::id::OrganizationId;
use runtask_machine::{
    Account, AccountId, AuthorQuery, Authorship, Lookup, Origin, Provider, Repository, RepositoryId, Run, shorten,
};
use serde_json::Value;
use tokio::sync::OnceCell;
use tokio::time::{Instant, timeout_at};

use super::Github;
use super::client::RepositoryAccess;
use super::payload::{read_account, read_id};
use crate::forge::Target;
use crate::identity::accounts_with_login;
use crate::store::Setback;

/// For all of a run's questions together.
const PATIENCE: Duration = Duration::from_secs(4);
pub(crate) const MAX_COMMITS: usize = 50;
/// GitHub's own page size. A full page may have another behind it.
const PAGE: usize = 30;

const NO_AUTHOR: &str = "the author of the change is unknown";

type Found = Result<Vec<Account>, Unknown>;

#[derive(Clone)]
struct Unknown {
    why: String,
    /// Asking again later may tell.
    may_pass: bool,
}

impl<T: Into<String>> From<T> for Unknown {
    fn from(why: T) -> Self {
        Self { why: why.into(), may_pass: false }
    }
}

impl Unknown {
    fn within(self, lead: &str) -> Self {
        Self { why: format!("{lead}: {}", self.why), ..self }
    }
}

/// The authors of commits whose pull requests are merged. That is for good, and one push starts a run on each workspace.
pub(super) struct MergedCommits(Cache<(OrganizationId, RepositoryId, String), Vec<Account>>);

impl Default for MergedCommits {
    fn default() -> Self {
        Self(Cache::new(2_000))
    }
}

/// The questions about one run.
struct Inquiry<'a> {
    github: &'a Github,
    run: &'a Run,
    deadline: Instant,
    access: OnceCell<Result<RepositoryAccess, Unknown>>,
}

/// What is still to be asked about a run, if anything.
pub(crate) fn unfinished_query(run: &Run) -> Option<AuthorQuery> {
    let authorship = run.authorship();
    match &authorship.lookup {
        Some(Lookup::Again(query)) => Some((**query).clone()),
        Some(Lookup::Final) => None,
        // 0.2.0 kept neither the question nor whether its failure may pass, so it is asked from what the run names.
        None => matches!(&authorship.unknown[..], [only] if only.starts_with(NO_AUTHOR))
            .then(|| AuthorQuery { is_by_service: true, ..AuthorQuery::default() }),
    }
}

impl Github {
    pub(crate) async fn look_up_authors(&self, run: &Run, query: AuthorQuery) -> Authorship {
        let inquiry = Inquiry { github: self, run, deadline: Instant::now() + PATIENCE, access: OnceCell::new() };
        let rerun = async {
            match &query.rerun_by {
                Some(login) => inquiry.accounts_named(login).await,
                None => Ok(Vec::new()),
            }
        };
        let (answers, checked, rerun_by) = tokio::join!(inquiry.authors(&query), inquiry.real_author(&query), rerun);

        let mut authorship = Authorship::default();
        answers.iter().chain([&checked]).flatten().for_each(|authors| authorship.add_accounts(authors, &[]));
        rerun_by.iter().for_each(|accounts| authorship.add_accounts(&[], accounts));
        let lead =
            if authorship.authors.is_empty() { NO_AUTHOR } else { "the author of part of the change is unknown" };
        // One that may pass is named before one that will not.
        let of_change = answers.into_iter().filter_map(Result::err).min_by_key(|unknown| !unknown.may_pass);
        let unknown = [
            of_change.map(|unknown| unknown.within(lead)),
            checked.err(),
            unknown_actor(&run.request.origin).map(Unknown::from),
            rerun_by.err(),
        ];
        authorship.lookup =
            unknown.iter().flatten().map(|unknown| unknown.may_pass).max().map(|may_pass| match may_pass {
                true => Lookup::Again(Box::new(query)),
                false => Lookup::Final,
            });
        authorship.unknown = unknown.into_iter().flatten().map(|unknown| unknown.why).collect();
        authorship
    }
}

impl Inquiry<'_> {
    /// An answer for each part of the change.
    async fn authors(&self, query: &AuthorQuery) -> Vec<Found> {
        let request = &self.run.request;
        let mut commits = query.commits.clone();
        let mut answers = Vec::new();
        // A job can name any commit, and cannot change the one that its ID token says was pushed.
        let job = request.origin.job.as_ref().filter(|job| job.provider == Provider::Github);
        let pushed = job.filter(|job| job.event.as_deref() == Some("push")).and_then(|job| job.sha.as_ref());
        if let Some(sha) = pushed.filter(|sha| Some(*sha) != request.vcs.commit_sha.as_ref() && !commits.contains(sha))
        {
            commits.insert(0, sha.clone());
        }
        match (&query.author, request.pr_number.or(request.vcs.queued_pull_request()), &request.vcs.commit_sha) {
            (Some(author), ..) => answers.push(Ok(vec![author.clone()])),
            (None, Some(number), _) => answers.push(self.author_of_pull_request(number).await),
            (None, None, Some(sha)) => commits.insert(0, sha.clone()),
            (None, None, None) if query.is_by_service && commits.is_empty() => {
                answers.push(Err("the run names no commit or pull request".into()));
            }
            (None, None, None) => {}
        }
        let count = commits.len() + query.more_commits;
        if count > MAX_COMMITS {
            answers.push(Err(format!("only {MAX_COMMITS} of its {count} commits were looked up").into()));
            commits.truncate(MAX_COMMITS);
        }
        let questions: Vec<_> = commits.into_iter().map(|sha| self.authors_of_commit(sha)).collect();
        answers.extend(stream::iter(questions).buffered(8).collect::<Vec<_>>().await);
        answers
    }

    /// A pull request can change what its own job says of its author, and cannot change its ID token.
    async fn real_author(&self, query: &AuthorQuery) -> Found {
        let number = self.run.request.origin.job.as_ref().and_then(|job| job.pull_request());
        let Some((number, named)) = number.zip(query.author.as_ref()) else { return Ok(Vec::new()) };
        let lead =
            format!("the author of the change is only the job's word, @{}, which could not be checked", named.login);
        self.author_of_pull_request(number).await.map_err(|unknown| unknown.within(&lead))
    }

    async fn author_of_pull_request(&self, number: i64) -> Found {
        let pull_request = self.ask(&["pulls", &number.to_string()]).await?;
        let author = read_account(&pull_request["user"]);
        Ok(vec![author.ok_or_else(|| format!("GitHub names no author of the pull request {number}"))?])
    }

    async fn authors_of_commit(&self, sha: String) -> Found {
        let key = (self.run.organization_id.clone(), self.repository()?.id, sha.to_ascii_lowercase());
        if !sha.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err("its commit is not given as a SHA".into());
        }
        if let Some(authors) = self.github.merged.0.get(&key) {
            return Ok(authors);
        }
        let answer = self.ask(&["commits", &sha, "pulls"]).await?;
        let pull_requests = answer.as_array().map(Vec::as_slice).unwrap_or_default();
        let authors: Option<Vec<_>> = pull_requests.iter().map(|found| read_account(&found["user"])).collect();
        let short = sha.get(..7).unwrap_or(&sha);
        match authors {
            _ if pull_requests.is_empty() => Err(format!("GitHub knows no pull request of the commit {short}").into()),
            _ if pull_requests.len() >= PAGE => Err(format!("the commit {short} is in too many pull requests").into()),
            None => Err(format!("GitHub names no author of a pull request of the commit {short}").into()),
            Some(authors) => {
                if pull_requests.iter().all(|found| found["merged_at"].is_string()) {
                    self.github.merged.0.insert(key, authors.clone());
                }
                Ok(authors)
            }
        }
    }

    /// Whoever may run a job again is a collaborator. If GitHub does not answer, all who are known here by that
    /// login count.
    async fn accounts_named(&self, login: &str) -> Found {
        let answer = self.ask(&["collaborators", login, "permission"]).await;
        if let Some(id) = answer.as_ref().ok().and_then(|answer| read_id(&answer["user"]["id"])) {
            return Ok(vec![Account { id: AccountId::Github(id), login: login.to_owned() }]);
        }
        let known = accounts_with_login(&mut self.github.store.read(), &self.run.organization_id, login).await;
        known.ok().filter(|known| !known.is_empty()).ok_or_else(|| {
            let unknown = answer.err().unwrap_or_else(|| "GitHub does not know that login".into());
            unknown.within(&format!("the account of @{login}, who ran the job again, is unknown"))
        })
    }

    fn repository(&self) -> Result<&Repository, Unknown> {
        let request = &self.run.request;
        let repository = request.repository.as_ref().ok_or("the workspace is not linked to a repository on GitHub")?;
        // Another repository's pull request of the same number has another author.
        let is_elsewhere = request.vcs.repo_url.as_ref().is_some_and(|url| {
            let (url, name) = (url.to_ascii_lowercase(), format!("/{}", repository.full_name.to_ascii_lowercase()));
            let url = url.trim_end_matches('/');
            !url.ends_with(&name) && !url.trim_end_matches(".git").ends_with(&name)
        });
        match is_elsewhere {
            true => Err(format!("it is not from {}, which the workspace is linked to", repository.full_name).into()),
            false => Ok(repository),
        }
    }

    /// Null if GitHub has no such thing.
    async fn ask(&self, path: &[&str]) -> Result<Value, Unknown> {
        let (github, repository) = (self.github, self.repository()?);
        if !github.client.can_post() {
            return Err("this server is not set up to ask GitHub".into());
        }
        let late = || Unknown { why: "GitHub did not answer in time".to_owned(), may_pass: true };
        if self.deadline <= Instant::now() {
            return Err(late());
        }
        let question = async {
            let target = Target { organization_id: &self.run.organization_id, repository_id: repository.id };
            let access = async { github.github_access(target).await.map_err(cause) };
            let access = self.access.get_or_init(|| access).await.as_ref().map_err(Unknown::clone)?;
            github.call_github(access, path, None).await.map(Option::unwrap_or_default).map_err(cause)
        };
        timeout_at(self.deadline, question).await.map_err(|_| late())?
    }
}

/// Of a job that signed in with its ID token, where that names nobody who is known here.
fn unknown_actor(origin: &Origin) -> Option<String> {
    let job = origin.job.as_ref().filter(|_| origin.actor.is_none() && origin.job_users.is_empty())?;
    Some(match &job.actor {
        Some(login) => format!("@{login}, who started the job, has the name or e-mail address of no user here"),
        None => "whoever started the job is unknown: its ID token does not say".to_owned(),
    })
}

fn cause(setback: Setback) -> Unknown {
    let may_pass = !matches!(setback, Setback::GiveUp(_));
    let why = match setback {
        Setback::NotBefore(_) => "GitHub's rate limit was reached".to_owned(),
        Setback::TryAgain(why) | Setback::TryLater(why) | Setback::GiveUp(why) => {
            shorten(why.replace(char::is_control, " ").trim_end_matches([' ', ':', '.']), 300)
        }
    };
    Unknown { why, may_pass }
}
