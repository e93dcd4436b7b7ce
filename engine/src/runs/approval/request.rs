//! An approver's side: their queue, and what they are shown.
//!
//! Being named as an approver shows someone the request, whether or not they may see its run.

use std::sync::Arc;

use runtask_machine::id::{ResultId, RunId, TeamId, UserId};
use runtask_machine::{
    ChangeSummary, Enforcement, Error, ErrorKind, GithubActor, GithubIdentity, Person, Repository, Result, Run, State,
    TaskResult, Vcs, VerifiedJob, WorkflowRef,
};
use runtask_plan::{ChangeSet, ResourceChange};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::since::SinceApproved;
use super::team::NAMES_A_TEAM;
use crate::identity::{Caller, UserKind};
use crate::runs::Runs;
use crate::runs::result::ResultDetail;
use crate::runs::result_view::ResultView;
use crate::runs::run::Initiator;
use crate::store::{FileView, Key, Order, Page, PageRequest, Param};

/// An approval that has opened and that names the caller, or a team of theirs.
pub struct ApprovalRequest {
    pub(super) state: State,
    pub(super) result: TaskResult,
    pub(super) caller: Caller,
    /// Those of its teams that the caller is in.
    teams: Vec<TeamId>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Approval {
    /// The same as `id`.
    pub result_id: ResultId,
    #[serde(flatten)]
    pub result: ResultView,
    pub run_id: RunId,
    /// The run that this one replays.
    pub replay_of: Option<RunId>,
    pub workspace_name: String,
    pub workflow: Option<WorkflowRef>,
    pub run_message: String,
    /// The name of its run's group.
    pub group: Option<String>,
    /// Who asked, in a few words.
    pub requested_by: String,
    pub initiator: Option<Initiator>,
    pub actor: Option<GithubActor>,
    /// The CI job that asked, if that signed in with its ID token.
    pub verified: Option<VerifiedJob>,
    /// Of the change's pull requests. They asked for it too.
    #[serde(default, deserialize_with = "accounts")]
    pub authors: Vec<GithubIdentity>,
    /// Who may have asked for the change but could not be found out, and why. Only `require_known_author` keeps them
    /// from approving.
    #[serde(default)]
    pub unknown_askers: Vec<String>,
    #[serde(default, deserialize_with = "runtask_machine::answer::known_fields")]
    pub repository: Option<Repository>,
    #[serde(deserialize_with = "runtask_machine::answer::known_fields")]
    pub vcs: Vcs,
    pub plan: Option<FileView>,
    /// What applying the plan would do. Null without a plan.
    pub change_summary: Option<ChangeSummary>,
    /// Why the caller cannot decide it. Null if they can.
    pub cannot_decide: Option<String>,
    /// The caller can reject it. That is so beside `cannot_decide` where only `require_known_author` is in the way.
    #[serde(default)]
    pub can_reject: bool,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct ApprovalDetail {
    /// Every resource with its values, and nothing else of the plan. `/changes` has the whole change set.
    pub resource_changes: Vec<ResourceChange>,
    /// Of earlier stages and batches, with their outcomes.
    pub prior_results: Vec<ResultDetail>,
    /// The run tasks of its own batch. Their findings are not among the prior results.
    pub runs_beside: Vec<String>,
    /// How the same question was answered before a retry and in the runs that this one replays, and its rejections in
    /// other runs of the same change or pull request. Oldest first.
    pub earlier_attempts: Vec<ResultView>,
    /// What differs from the plan that the caller approved before. Null unless the gate carries over and there is one.
    pub since_approved: Option<SinceApproved>,
    #[serde(flatten)]
    pub approval: Approval,
}

/// Who else has a say in an approval's run.
pub struct OtherDeciders {
    /// The run's other approvals, in the stages that have started.
    pub approvals: Vec<ResultView>,
    /// Of those whom this approval or one of the others waits for.
    pub names: Vec<(UserId, String)>,
}

/// Reads them without the fields that a later server may add.
fn accounts<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Vec<GithubIdentity>, D::Error> {
    #[derive(Deserialize)]
    struct Account(#[serde(deserialize_with = "runtask_machine::answer::known_fields")] GithubIdentity);
    Ok(Vec::<Account>::deserialize(from)?.into_iter().map(|account| account.0).collect())
}

impl ApprovalRequest {
    pub(crate) fn run(&self) -> &Run {
        &self.state.run
    }

    pub(crate) fn result(&self) -> &TaskResult {
        &self.result
    }

    pub(crate) fn caller(&self) -> &Caller {
        &self.caller
    }
}

impl Approval {
    /// What someone who is about to decide it should know.
    pub fn caveats(&self, runs_beside: &[String]) -> Vec<String> {
        let unseen = format!("the findings of its own batch are not shown here: {}", runs_beside.join(", "));
        let is_advisory = self.result.enforcement_level == Enforcement::Advisory;
        let caveats = [
            is_advisory
                .then(|| "this approval is advisory, so a rejection warns and does not stop the change".to_owned()),
            (!runs_beside.is_empty()).then_some(unseen),
            self.result
                .not_carried_because
                .as_ref()
                .map(|why| format!("an earlier approval of this change does not count: {why}")),
            self.cannot_decide.clone(),
        ];
        let unknown = self.unknown_askers.iter().filter(|_| self.cannot_decide.is_none());
        let unknown = unknown.map(|unknown| format!("{unknown}. If that is you, let someone else decide"));
        unknown.chain(caveats.into_iter().flatten()).filter(|_| !self.result.status.is_final()).collect()
    }
}

impl Runs {
    /// Those that wait for the caller, oldest first.
    pub async fn approvals(&self, caller: &Caller, page: &PageRequest) -> Result<Page<Approval>> {
        let query = sql!("SELECT * FROM awaited_approvals WHERE user_id = ?", caller.user.id);
        let query = query.and(caller.job().map(|_| sql!("FALSE")));
        let order = Order::Ascending(&[Key::Int("opened_at"), Key::Text("result_id")]);
        let ids = self.store.page(query, order, page, |row| Ok((row.get("run_id")?, row.get("result_id")?))).await?;
        let mut approvals = Vec::new();
        for (run, id) in &ids.items {
            match self.open_for_list(caller.clone(), id).await {
                // They have left its team, and the queue has not caught up.
                Err(error) if error.kind() == ErrorKind::NotFound => self.recount(RunId::clone(run), id.clone()).await,
                request => approvals.push(self.approval_summary(&request?).await?),
            }
        }
        Ok(ids.with_items(approvals))
    }

    pub async fn count_approvals(&self, caller: &Caller) -> Result<u32> {
        self.store
            .read()
            .one(sql!("SELECT COUNT(*) AS waiting FROM awaited_approvals WHERE user_id = ?", caller.user.id))
            .await?
            .get("waiting")
    }

    /// For anyone who is not one of its approvers, it does not exist.
    pub async fn open_approval(&self, caller: Caller, id: &ResultId) -> Result<ApprovalRequest> {
        let request = self.open_for_list(caller, id).await?;
        request.state.check_readable().map(|()| request)
    }

    /// A report that cannot be read is no error here, so that it does not take a whole queue away.
    async fn open_for_list(&self, caller: Caller, id: &ResultId) -> Result<ApprovalRequest> {
        let absent = || Error::no_such("approval for you");
        let (run, result) = self
            .result_with_run(id)
            .await?
            .filter(|(run, _)| run.organization_id == caller.organization.id && caller.job().is_none())
            .ok_or_else(absent)?;
        let rule = result.run_task.approval.as_ref().filter(|_| result.progress.started_at.is_some());
        let rule = rule.ok_or_else(absent)?;
        let teams = self.teams_in(rule, &caller.user.id).await?;
        if teams.is_empty() && !rule.approvers.contains(&caller.user.id) {
            return Err(absent());
        }
        let state = self.all_with_results(vec![run]).await?.pop().ok_or_else(absent)?;
        Ok(ApprovalRequest { state, result, caller, teams })
    }

    /// The approval of a run that the caller may open: one that waits for them, or else the latest.
    pub async fn approval_in_run(&self, caller: &Caller, run: &RunId) -> Result<Option<ResultId>> {
        let naming = sql!(
            "SELECT id FROM results WHERE run_id = ? AND (run_task LIKE ? OR run_task LIKE ?)
             ORDER BY id IN (SELECT result_id FROM awaited_approvals WHERE user_id = ?) DESC, position DESC",
            run,
            format!("%\"{}\"%", caller.user.id),
            NAMES_A_TEAM,
            caller.user.id,
        );
        for id in self.store.read().list(naming, |row| row.get::<ResultId>("id")).await? {
            match self.open_approval(caller.clone(), &id).await {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                opened => return opened.map(|_| Some(id)),
            }
        }
        Ok(None)
    }

    pub async fn other_deciders(
        &self,
        ApprovalRequest { state, result, .. }: &ApprovalRequest,
    ) -> Result<OtherDeciders> {
        let secrets = self.secrets.secrets_of(&state.run).await?;
        let all: Vec<_> = state.current().into_iter().filter(|other| other.run_task.approval.is_some()).collect();
        let awaited: Vec<_> = all.iter().flat_map(|approval| &approval.progress.awaited).collect();
        let others = all.iter().filter(|other| other.id != result.id);
        let approvals = others.map(|other| ResultView::of(other, &secrets)).collect();
        if awaited.is_empty() {
            return Ok(OtherDeciders { approvals, names: Vec::new() });
        }
        let query = sql!("SELECT id, name FROM users WHERE id IN ? ORDER BY name", Param::list(awaited));
        let names = self.store.read().list(query, |row| Ok((row.get("id")?, row.get("name")?))).await?;
        Ok(OtherDeciders { approvals, names })
    }

    pub async fn approval(&self, request: &ApprovalRequest) -> Result<ApprovalDetail> {
        let resource_changes = self.changes_of(&request.state.run).await?;
        Ok(ApprovalDetail { resource_changes, ..self.approval_without_changes(request).await? })
    }

    /// None without a plan.
    pub async fn approval_change_set(&self, request: &ApprovalRequest) -> Result<Option<Arc<ChangeSet>>> {
        self.change_sets.of(&request.state.run).await
    }

    /// Its `resource_changes` are left empty, for a reader that takes the change set instead.
    pub async fn approval_without_changes(&self, request: &ApprovalRequest) -> Result<ApprovalDetail> {
        let ApprovalRequest { state, result, caller, .. } = request;
        let secrets = self.secrets.secrets_of(&state.run).await?;
        let attempts = Box::pin(self.earlier_attempts(state, result)).await?;
        let beside = state.current().into_iter().filter(|other| {
            (other.stage, other.priority) == (result.stage, result.priority)
                && other.run_task.approval.is_none()
                && !other.is_not_required()
        });
        Ok(ApprovalDetail {
            earlier_attempts: attempts.iter().map(|attempt| ResultView::of(attempt, &secrets)).collect(),
            runs_beside: beside.map(|other| other.run_task.name.clone()).collect(),
            resource_changes: Vec::new(),
            since_approved: Box::pin(self.since_approved(&state.run, result, &caller.user.id)).await?,
            prior_results: self.details(state, &state.prior_to(result, true), secrets).await?,
            approval: self.approval_summary(request).await?,
        })
    }

    pub(crate) async fn approval_summary(&self, request: &ApprovalRequest) -> Result<Approval> {
        let ApprovalRequest { state, result, caller, teams } = request;
        let run = self.view(state, Some(caller)).await?;
        let github_id = caller.user.github.as_ref().map(|github| github.id);
        let person = (caller.user.kind == UserKind::Person).then(|| Person {
            github_id,
            teams: teams.clone(),
            name: caller.user.name.clone(),
            email: caller.user.email.clone(),
        });
        let refusal =
            state.check_readable().and(state.run.check_decider(result, &caller.user.id, person.as_ref())).err();
        Ok(Approval {
            result_id: result.id.clone(),
            result: ResultView::of(result, &*self.secrets.secrets_of(&state.run).await?),
            requested_by: match &state.run.request.origin.first_asker {
                Some(first) => format!("{first}, replayed by {}", run.started_by()),
                None => run.started_by(),
            },
            replay_of: run.replay_of,
            can_reject: refusal.is_none(),
            cannot_decide: refusal
                .map(|error| error.to_string())
                .or_else(|| state.run.why_nobody_can_approve(result.run_task.approval.as_ref()?)),
            run_id: run.id,
            workspace_name: run.workspace_name,
            workflow: run.workflow,
            run_message: run.message,
            group: run.group,
            initiator: run.initiator,
            actor: run.actor,
            verified: run.verified,
            authors: state.run.authorship().authors.clone(),
            unknown_askers: state.run.unknown_askers(),
            repository: run.repository,
            vcs: run.vcs,
            plan: run.plan,
            change_summary: run.change_summary,
        })
    }
}
