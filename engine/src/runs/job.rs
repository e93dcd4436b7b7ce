//! A run that a CI job starts after signing in with its ID token. What the token says stands over what the job says.

use runtask_machine::{Account, AccountId, Error, Forge, ForgeActor, Provider, Request, Result, VerifiedJob};
use runtask_wire::NewRun;

use super::Runs;
use super::launch::Launch;
use crate::identity::{Caller, CiJob, check_account, login_of, namesakes_of_actor, pipeline_key};

/// Pipelines share a service user, and one must not be answered with another's run. No header holds a line break.
pub(super) fn own_idempotency_key(caller: &Caller, key: &str) -> String {
    caller
        .job()
        .map_or_else(|| key.to_owned(), |job| format!("{}\n{key}", pipeline_key(&caller.user.id, &job.verified, false)))
}

pub(super) fn check_speculative(caller: &Caller, new: &NewRun) -> Result<()> {
    match caller.job().and_then(|job| job.speculative_because.as_ref()).filter(|_| new.is_speculative != Some(true)) {
        Some(why) => Err(Error::forbidden(format!(
            "this job may start only speculative runs, since {why}; \
             use `runtask terraform plan`, `runtask gate --speculative` or is_speculative"
        ))),
        None => Ok(()),
    }
}

/// The same number on GitLab is another project.
fn check_repository(job: &VerifiedJob, request: &Request) -> Result<()> {
    let Some(linked) = &request.repository else { return Ok(()) };
    let provider = match linked.id.forge() {
        Forge::Github => Provider::Github,
    };
    match job.provider == provider && job.repository_id == Some(linked.id.to_string()) {
        true => Ok(()),
        false => Err(Error::forbidden(format!(
            "the workspace is linked to the GitHub repository {} (id {}), and this job's ID token is not from there",
            linked.full_name, linked.id
        ))),
    }
}

/// A tag, or a pull request's branch in a fork, can be called `main` too. So a tag keeps its whole ref, and so does a
/// pull request whose run could be applied.
fn branch(job: &CiJob, is_speculative: bool) -> Option<String> {
    let own = job.verified.git_ref.as_deref().map(|name| name.strip_prefix("refs/heads/").unwrap_or(name));
    job.head_ref.as_deref().filter(|_| is_speculative).or(own).map(str::to_owned)
}

/// The commit stays as the job gave it: only the job knows which one it has checked out and planned.
fn correct_vcs(job: &CiJob, request: &mut Request) {
    let vcs = &mut request.vcs;
    vcs.branch = branch(job, request.is_speculative);
    // A fork's merge request is on the pages of the project that runs its job.
    if let Some(name) = job.job_project.as_ref().or(job.verified.repository.as_ref()) {
        let path = format!("/{}", name.to_lowercase());
        let is_there = |url: &String| {
            let url = url.to_lowercase();
            url.trim_end_matches(".git").ends_with(&path) || url.ends_with(&path) || url.contains(&format!("{path}/"))
        };
        for url in [&mut vcs.repo_url, &mut vcs.commit_url, &mut vcs.pull_request_url] {
            url.take_if(|url| !is_there(url));
        }
    }
    if let Some(number) = job.verified.pull_request().or(vcs.queued_pull_request()) {
        vcs.pull_request_url.take_if(|url| !url.ends_with(&format!("/{number}")));
        request.pr_number = Some(number);
    }
}

impl Runs {
    /// Does nothing unless `caller` is such a job.
    pub(super) async fn apply_id_token(&self, caller: &Caller, launch: &mut Launch) -> Result<()> {
        let Some(job) = caller.job() else { return Ok(()) };
        let request = launch.request();
        check_repository(&job.verified, request)?;
        request.origin.job = Some(Box::new(job.verified.clone()));
        request.group.iter_mut().for_each(|group| group.line = Some(job.verified.line()));
        match job.verified.provider {
            Provider::Github => request.origin.actor = self.github_actor(caller, &job.verified).await?,
            Provider::Gitlab => {
                request.origin.job_users =
                    namesakes_of_actor(&mut self.store.read(), &caller.organization.id, job).await?
            }
            Provider::Other => return Ok(()),
        }
        let names = job.verified.actor.iter().chain(&job.actor_email);
        request.origin.job_names = names.map(|name| name.to_lowercase()).collect();
        correct_vcs(job, request);
        Ok(())
    }

    async fn github_actor(&self, caller: &Caller, job: &VerifiedJob) -> Result<Option<ForgeActor>> {
        let Some(id) = job.actor_id.as_ref().and_then(|id| id.parse().ok()).map(AccountId::Github) else {
            return Ok(None);
        };
        let login = match &job.actor {
            Some(login) => login.clone(),
            None => login_of(&mut self.store.read(), &caller.organization.id, id).await?.unwrap_or(id.to_string()),
        };
        let account = Account { id, login };
        check_account(&account, "the ID token's actor")?;
        self.identity.remember_identity(&caller.organization.id, &account).await?;
        Ok(Some(ForgeActor { id, is_bot: account.is_app(), login: account.login }))
    }
}
