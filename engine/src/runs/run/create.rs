//! Starting a run over the API: what a caller may ask for.

use runtask_machine::{Error, ErrorKind, GithubIdentity, Provider, Result, Run, Stage, Vcs, json};
use runtask_plan::BinaryPlan;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::job;
use super::launch::Launch;
use super::startable::discreet;
use super::view::RunView;
use super::wait::Wait;
use crate::catalog::find_workflow;
use crate::field;
use crate::identity::{Launcher, UserKind, check_account};
use crate::runs::Runs;
use crate::runs::rows::{read_run, select_runs};
use crate::store::{Draft, sha256};

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRun {
    /// An id or a name. Give this or `workflow`.
    pub workspace: Option<String>,
    /// An id or a key. The run uses its latest published version.
    pub workflow: Option<String>,
    /// Run every stage up to and including this one. Without it, a workflow's run goes to its last
    /// stage, and any other waits to be advanced.
    pub through: Option<Stage>,
    /// The run has succeeded after this stage: the workflow's unless given, else `through`, else `post_apply`.
    pub last_stage: Option<Stage>,
    /// Start no stage yet, even in a workflow, so that files can be uploaded first.
    pub hold: Option<bool>,
    pub message: Option<String>,
    /// The output of `terraform show -json PLANFILE`.
    #[schema(value_type = Option<Object>)]
    pub plan: Option<Box<RawValue>>,
    /// A digest of the configuration that the plan was made from. Some plans have no fingerprint without one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source_digest: Option<String>,
    /// What the binary plan file says and `plan` does not. Only together with `plan`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub binary_plan: Option<BinaryPlan>,
    /// CI is running an old job again, so this run supersedes nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub is_rerun: Option<bool>,
    /// A speculative run ends at `post_plan`.
    pub is_speculative: Option<bool>,
    pub vcs: Option<Vcs>,
    pub issue_number: Option<i64>,
    pub pr_number: Option<i64>,
    /// A name that the runs of one change over several workspaces share. They get one page and one comment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// True adds comments on the issue or pull request. False leaves out a service user's commit statuses too.
    pub post_to_github: Option<bool>,
    /// The person whom a service user acts for. The run becomes theirs as well.
    pub actor: Option<GithubIdentity>,
    /// The pull request's author, who counts as having asked for the change. Without it, GitHub is asked. For service users.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub author: Option<GithubIdentity>,
    /// The GitHub login of whoever ran the CI job again, who counts likewise. For service users.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rerun_by: Option<String>,
    /// The SHAs of other commits that the change brings, whose pull requests' authors count likewise. For service users.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commits: Option<Vec<String>>,
}

impl NewRun {
    /// A person must not choose who is kept from approving, nor name an author in place of the real one.
    fn check_askers(&self, member: &Launcher) -> Result<()> {
        let given = [
            ("author", self.author.is_some()),
            ("rerun_by", self.rerun_by.is_some()),
            ("commits", self.commits.is_some()),
        ];
        if let Some((name, _)) = given.iter().find(|(_, is_given)| *is_given && member.user.kind != UserKind::Service) {
            return Err(Error::forbidden(format!("{name}: only a service user may say who else asked for a change")));
        }
        self.author.iter().try_for_each(|author| check_account(author, "author"))?;
        self.rerun_by.iter().try_for_each(|login| field::name("rerun_by", login))?;
        self.commits.iter().flatten().try_for_each(|sha| field::filled("commits", sha, 255))
    }

    /// Tells whether a request is the same again. The plan has been taken out of it, into `plan`.
    fn digest(&self, plan: Option<&Draft>, run: &Run) -> Result<String> {
        let mut fields = serde_json::to_value(self).map_err(|error| Error::internal(error.to_string()))?;
        // Without what was not given, so that a field added in a later release changes nothing.
        json::drop_nulls(&mut fields);
        Ok(hex::encode(sha256(
            json::write(&(fields, plan.map(|plan| plan.digest_like(run.progress.plan.as_ref()))))?.as_bytes(),
        )))
    }
}

/// A request that has been found good.
pub(crate) enum Prepared {
    New {
        launch: Box<Launch>,
        plan: Option<Draft>,
    },
    /// Its idempotency key has started a run before.
    Repeated {
        earlier: Box<Run>,
        digest: Option<String>,
    },
}

impl Runs {
    /// Checks the request, and changes nothing. The plan comes as a `file`, as it was saved.
    pub(crate) async fn prepare_run(
        &self,
        member: &Launcher,
        new: &NewRun,
        file: Option<Vec<u8>>,
        idempotency_key: Option<String>,
    ) -> Result<Prepared> {
        job::check_speculative(member, new)?;
        idempotency_key.iter().try_for_each(|key| field::filled("Idempotency-Key", key, 255))?;
        let idempotency_key = idempotency_key.map(|key| job::own_idempotency_key(member, &key));
        let key = idempotency_key.as_deref();
        // Before anything is checked against today's configuration, which may have changed since the first time.
        if let Some(earlier) = self.started_with_key(member, key).await? {
            let plan = self.read_any_plan(&earlier, new, file).await?;
            return Ok(Prepared::Repeated {
                digest: Some(new.digest(plan.as_ref(), &earlier)?),
                earlier: earlier.into(),
            });
        }
        let mut launch = self.prepare_launch(member, new).await?;
        let plan = self.read_any_plan(&launch.run, new, file).await?;
        launch.request().digest = key.map(|_| new.digest(plan.as_ref(), &launch.run)).transpose()?;
        launch.run.idempotency_key = idempotency_key;
        Ok(Prepared::New { launch: launch.into(), plan })
    }

    /// With an idempotency key that this user has used before, answers with that run and starts none.
    pub(crate) async fn start_prepared(&self, member: &Launcher, prepared: Prepared, wait: Wait) -> Result<RunView> {
        let (mut launch, plan) = match prepared {
            Prepared::Repeated { earlier, digest } => return self.await_repeated(member, &earlier, digest, wait).await,
            Prepared::New { launch, plan } => (*launch, plan),
        };
        let (key, digest) = (launch.run.idempotency_key.clone(), launch.run.request.digest.clone());
        if let Some(draft) = plan {
            launch.run.progress.plan = Some(self.store.store_document(&member.organization.id, draft).await?);
        }
        launch.request().message =
            Box::pin(self.secrets.without_secrets(&launch.run, &launch.run.request.message)).await?;

        let (watcher, plan) = (self.watchers.watch(&launch.run.id), launch.run.progress.plan.clone());
        let error = match self.launch(launch, Some(member)).await {
            Ok(state) => return self.await_with(member, watcher, Some(state), wait).await,
            Err(error) => error,
        };
        if let Some(plan) = &plan {
            self.store.discard_document(&plan.id).await;
        }
        // The same request may have won a race with this one.
        if matches!(error.kind(), ErrorKind::Conflict | ErrorKind::TooMany)
            && let Some(earlier) = self.started_with_key(member, key.as_deref()).await?
        {
            return self.await_repeated(member, &earlier, digest, wait).await;
        }
        Err(error)
    }

    async fn prepare_launch(&self, member: &Launcher, new: &NewRun) -> Result<Launch> {
        let workflow = match &new.workflow {
            Some(named) => Some(
                find_workflow(&mut self.store.read(), &member.organization.id, named)
                    .await
                    .map_err(discreet(member))?,
            ),
            None => None,
        };
        let version = workflow.as_ref().map(|workflow| workflow.startable()).transpose()?;
        let its_workspace = version.as_ref().and_then(|(_, definition)| definition.workspace.as_ref());
        let named = new.workspace.as_deref().or(its_workspace.map(|id| id.as_str()));
        let setup = self.catalog.setup_for(member, field::required("workspace or workflow", named)?).await;
        let setup = setup.map_err(discreet(member))?;
        let workspace = self.startable_by(member, &setup.workspace).await?;
        if its_workspace.is_some_and(|id| *id != setup.workspace.id) {
            return Err(Error::invalid(format!(
                "workspace: the workflow does not belong to `{}`; give only the workflow, with RUNTASK_WORKSPACE unset",
                setup.workspace.name
            )));
        }
        new.check_askers(member)?;
        let mut starter = member.starter();
        let is_actor_verified = member.job().is_some_and(|job| job.verified.provider != Provider::Other);
        if let Some(actor) = new.actor.as_ref().filter(|_| !is_actor_verified) {
            if member.user.kind != UserKind::Service {
                return Err(Error::forbidden("actor: only a service user may act for someone else"));
            }
            check_account(actor, "actor")?;
            self.identity.remember_identity(&member.organization.id, actor).await?;
            starter.actor = Some((actor.clone(), actor.is_app()));
        }
        let mut launch = Launch::new(&starter, workspace, version, new)?;
        self.hold_to_id_token(member, &mut launch).await?;
        Ok(launch)
    }

    async fn read_any_plan(&self, run: &Run, new: &NewRun, file: Option<Vec<u8>>) -> Result<Option<Draft>> {
        match (file, &new.binary_plan) {
            (Some(file), binary_plan) => self.read_plan(run, file, None, binary_plan.clone()).await.map(Some),
            (None, Some(_)) => Err(Error::invalid("binary_plan: give it together with plan")),
            (None, None) => Ok(None),
        }
    }

    async fn started_with_key(&self, member: &Launcher, key: Option<&str>) -> Result<Option<Run>> {
        let Some(key) = key else { return Ok(None) };
        let own = sql!("initiator_id = ? AND idempotency_key = ?", member.user.id, key);
        self.store.read().optional(select_runs(own)).await?.as_ref().map(read_run).transpose()
    }

    async fn await_repeated(
        &self,
        member: &Launcher,
        earlier: &Run,
        digest: Option<String>,
        wait: Wait,
    ) -> Result<RunView> {
        if earlier.request.digest != digest {
            return Err(Error::invalid(format!(
                "Idempotency-Key was used for another request, which started {}; use a new key",
                earlier.id
            )));
        }
        self.await_run(member, &earlier.id, None, wait).await
    }
}
