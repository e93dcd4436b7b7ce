//! Who may see a run, and who may drive it. Every reader starts from the one [`Rule`].

use runtask_machine::id::{OrganizationId, ResultId, RunId};
use runtask_machine::{Error, Result, Run};

use crate::identity::{Access, Caller, Job, User, Visibility, granted_to};
use crate::runs::Runs;
use crate::runs::rows::{RUN_COLUMNS, read_run};
use crate::store::Sql;

/// A run that the caller may see.
#[derive(Clone)]
pub struct VisibleRun {
    run: Run,
    pub(crate) caller: Caller,
    /// One of the caller's teams has an `operate` grant on its workspace.
    is_operator: bool,
}

/// A run that the caller may also cancel.
pub struct OwnRun(VisibleRun);

/// A run that the caller may also advance, fail and add to.
pub struct DrivenRun(VisibleRun);

/// A run that the caller may also retry and requeue.
pub struct OperatedRun(VisibleRun);

/// A run that the caller is an admin over.
pub struct AdministeredRun(DrivenRun);

/// One way in which a run can be someone's to see. Each has an index that ends in the order of a list.
#[derive(Clone)]
pub(super) enum Ground {
    /// A condition on `runs`.
    Run(Sql),
    /// The run is on one of these repositories: a query for a column `repository_id`.
    Repositories(Sql),
    /// The run is on one of these workspaces: a query for a column `workspace_id`.
    Workspaces(Sql),
}

/// The runs that someone may see: those of their organization on any of these grounds.
pub(super) struct Rule {
    pub(super) organization_id: OrganizationId,
    pub(super) grounds: Vec<Ground>,
}

impl Rule {
    /// The runs that `user` started, themselves or on GitHub or through CI.
    pub(super) fn started_by(organization_id: &OrganizationId, user: &User) -> Self {
        let as_actor =
            |id: i64| sql!("organization_id = ? AND actor_github_id = ? AND actor_is_person", organization_id, id);
        let grounds = [Some(sql!("initiator_id = ?", user.id)), user.github.as_ref().map(|github| as_actor(github.id))];
        Self {
            organization_id: organization_id.clone(),
            grounds: grounds.into_iter().flatten().map(Ground::Run).collect(),
        }
    }

    /// A job that signed in with its ID token has the runs of its own pipeline, whatever else its user may see.
    fn of_job(caller: &Caller, job: &Job) -> Self {
        let ground = |key: String| Ground::Run(sql!("pipeline = ?", key));
        let grounds = job.pipeline_keys(&caller.user.id).map(ground).collect();
        Self { organization_id: caller.organization.id.clone(), grounds }
    }

    /// By the organization's choice. An admin sees more only by asking for `everything`.
    pub(super) fn of(caller: &Caller, everything: bool) -> Self {
        if let Some(job) = caller.job() {
            return Self::of_job(caller, job);
        }
        let (organization, user) = (&caller.organization, &caller.user);
        let mut rule = Self::started_by(&organization.id, user);
        if everything && caller.is_admin() {
            rule.grounds = vec![Ground::Run(sql!("organization_id = ?", organization.id))];
        } else if organization.settings.run_visibility == Visibility::InitiatorOrOwner {
            rule.grounds.push(Ground::Repositories(sql!(
                "SELECT github_id AS repository_id FROM repositories WHERE organization_id = ? AND owner_github_id = ?
                 UNION SELECT repository_id FROM repository_owners WHERE user_id = ?",
                organization.id,
                user.github.as_ref().map(|github| github.id),
                user.id,
            )));
        }
        rule
    }

    /// What the grants of the caller's teams show.
    pub(super) fn of_teams(caller: &Caller) -> Self {
        let granted = sql!("SELECT DISTINCT workspace_id").then(granted_to(&caller.user.id));
        let (organization_id, granted) = (caller.organization.id.clone(), Ground::Workspaces(granted));
        // A grant shows a job no run of another pipeline.
        let ground = match caller.job() {
            Some(job) => Ground::Run(Self::of_job(caller, job).condition().and(granted.condition(&organization_id))),
            None => granted,
        };
        Self { organization_id, grounds: vec![ground] }
    }

    /// What any of the caller's lists has, and so what they may open.
    fn of_every_scope(caller: &Caller) -> Self {
        let mut rule = Self::of(caller, true);
        rule.grounds.extend(Self::of_teams(caller).grounds);
        rule
    }

    /// The whole rule as one condition on `runs`.
    pub(super) fn condition(&self) -> Sql {
        let either = self.grounds.iter().fold(sql!("FALSE"), |either, ground| {
            either.then(sql!("OR")).then(ground.condition(&self.organization_id).nested())
        });
        sql!("organization_id = ?", self.organization_id).and(either)
    }
}

/// A condition on `runs`: the caller may open it.
pub(crate) fn visible_to(caller: &Caller) -> Sql {
    Rule::of_every_scope(caller).condition()
}

impl Ground {
    pub(super) fn condition(&self, organization_id: &OrganizationId) -> Sql {
        match self.clone() {
            Self::Run(condition) => condition,
            Self::Repositories(owned) => {
                sql!("organization_id = ? AND repository_id IN", organization_id).then(owned.nested())
            }
            Self::Workspaces(granted) => {
                sql!("organization_id = ? AND workspace_id IN", organization_id).then(granted.nested())
            }
        }
    }
}

impl Runs {
    /// A run that the caller may not see is reported exactly as one that does not exist.
    pub async fn open_run(&self, caller: Caller, id: &RunId) -> Result<VisibleRun> {
        self.open_run_where(caller, sql!("id = ?", id)).await?.ok_or_else(|| Error::no_such("run"))
    }

    /// For a request that stays open: fails once its credentials, or its caller's sight of the run, are gone.
    pub(super) async fn open_run_again(&self, run: &VisibleRun) -> Result<VisibleRun> {
        self.open_run(self.identity.authenticate_again(&run.caller).await?, &run.run.id).await
    }

    pub async fn open_run_of_result(&self, caller: Caller, id: &ResultId) -> Result<VisibleRun> {
        let of_result = sql!("id = (SELECT run_id FROM results WHERE results.id = ?)", id);
        self.open_run_where(caller, of_result).await?.ok_or_else(|| Error::no_such("result"))
    }

    async fn open_run_where(&self, caller: Caller, which: Sql) -> Result<Option<VisibleRun>> {
        let operating = sql!("SELECT 1").then(granted_to(&caller.user.id));
        let operating = operating.and(sql!("workspace_id = runs.workspace_id AND access = ?", Access::Operate));
        let query = sql!("SELECT").then(sql!(RUN_COLUMNS)).then(sql!(", EXISTS")).then(operating.nested());
        let query = query.then(sql!("AS is_operator FROM runs WHERE")).then(which);
        let query = query.and(Rule::of_every_scope(&caller).condition());
        let Some(row) = self.store.read().optional(query).await? else { return Ok(None) };
        Ok(Some(VisibleRun { run: read_run(&row)?, caller, is_operator: row.get("is_operator")? }))
    }
}

impl VisibleRun {
    pub(crate) fn record(&self) -> &Run {
        &self.run
    }

    pub fn caller(&self) -> &Caller {
        &self.caller
    }

    pub fn into_administered(self) -> Result<AdministeredRun> {
        self.caller.clone().into_admin()?;
        Ok(AdministeredRun(DrivenRun(self)))
    }

    pub fn may_operate(&self) -> bool {
        self.caller.is_admin() || self.is_operator
    }

    pub fn into_operated(self) -> Result<OperatedRun> {
        match self.may_operate() {
            true => Ok(OperatedRun(self)),
            false => {
                Err(Error::forbidden("only an admin of the organization, or a team with an operate grant, may do this"))
            }
        }
    }

    pub(super) fn was_started_by_caller(&self) -> bool {
        let user = &self.caller.user;
        let is_actor = user.github.as_ref().is_some_and(|github| Some(github.id) == self.run.request.origin.person());
        is_actor || self.run.initiator_id.as_ref() == Some(&user.id)
    }

    /// Owning its repository, or a `view` or `run` grant, lets one see a run, and no more.
    pub fn into_own(self) -> Result<OwnRun> {
        match self.may_operate() || self.was_started_by_caller() {
            true => Ok(OwnRun(self)),
            false => Err(Error::forbidden(
                "only whoever started the run, a team with an operate grant, or an admin, may do this",
            )),
        }
    }

    /// Not whoever triggered it on GitHub, or whom CI acts for: the run vouches for their commit, so
    /// they must not choose its plan.
    pub fn into_driven(self) -> Result<DrivenRun> {
        let has_called =
            self.run.initiator_id.as_ref() == Some(&self.caller.user.id) && self.run.request.origin.event.is_none();
        match self.caller.is_admin() || has_called {
            true => Ok(DrivenRun(self)),
            false => Err(Error::forbidden("only the caller that created the run, or an admin, may drive it")),
        }
    }
}

impl std::ops::Deref for OwnRun {
    type Target = VisibleRun;

    fn deref(&self) -> &VisibleRun {
        &self.0
    }
}

impl std::ops::Deref for OperatedRun {
    type Target = VisibleRun;

    fn deref(&self) -> &VisibleRun {
        &self.0
    }
}

impl std::ops::Deref for DrivenRun {
    type Target = VisibleRun;

    fn deref(&self) -> &VisibleRun {
        &self.0
    }
}

impl std::ops::Deref for AdministeredRun {
    type Target = DrivenRun;

    fn deref(&self) -> &DrivenRun {
        &self.0
    }
}
