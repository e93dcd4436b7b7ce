//! The records as they are stored, and as a document.

use std::collections::{BTreeMap, HashMap};

use runtask_machine::id::{RunTaskId, TeamId, TrustRuleId, UserId, WorkspaceId};
use runtask_machine::{Result, Waiver, Workspace};

use super::organization::OrganizationSpec;
use super::spec;
use super::spec::{
    ApplicationSpec, ApprovalSpec, BindingSpec, Config, RoleSpec, RunTaskSpec, TeamSpec, WaiverSpec, WorkflowSpec,
    WorkspaceSpec,
};
use super::trust::{self, TrustRuleSpec};
use crate::catalog::binding::Binding;
use crate::catalog::run_task::RunTask;
use crate::catalog::workflow::{Workflow, WorkflowBinding, select_workflows};
use crate::catalog::workspace::read_workspace;
use crate::catalog::{binding, waiver, workspace};
use crate::identity::{
    Application, ApplicationRole as Role, Change, Identity, Team, TeamGrant, User, all_applications, all_teams,
    select_users,
};

/// By name, and workflows by key.
#[derive(Clone)]
pub(super) struct Present {
    pub(super) users: BTreeMap<String, UserId>,
    pub(super) teams: BTreeMap<String, Team>,
    /// Without the built-in ones.
    pub(super) roles: BTreeMap<String, Role>,
    pub(super) applications: BTreeMap<String, Application>,
    pub(super) run_tasks: BTreeMap<String, RunTask>,
    pub(super) workspaces: BTreeMap<String, Workspace>,
    pub(super) bindings: HashMap<WorkspaceId, Vec<Binding>>,
    /// What goes with a workspace when it is deleted: how many variables it has, and whether a state.
    pub(super) belongings: HashMap<WorkspaceId, (u32, bool)>,
    pub(super) workflows: BTreeMap<String, Workflow>,
    /// By label.
    pub(super) waivers: BTreeMap<String, Waiver>,
    pub(super) trust_rules: BTreeMap<String, (TrustRuleId, TrustRuleSpec)>,
    pub(super) organization: OrganizationSpec,
    pub(super) sealed_client_secret: Option<Vec<u8>>,
}

fn by<T>(name: fn(&T) -> &String, records: Vec<T>) -> BTreeMap<String, T> {
    records.into_iter().map(|record| (name(&record).clone(), record)).collect()
}

impl Present {
    pub(super) async fn load(identity: &Identity, change: &mut Change<'_>) -> Result<Self> {
        let trust_rules = trust::load(identity, change).await?;
        let (organization, sealed_client_secret) = OrganizationSpec::load(change).await?;
        let (tx, id) = (&mut *change.tx, &change.organization_id);
        let users = tx.list(select_users(id).and(sql!("deleted_at IS NULL")), User::from_row).await?;
        let roles = sql!("SELECT * FROM roles WHERE organization_id = ? AND policies IS NOT NULL", id);
        let run_tasks = sql!("SELECT * FROM run_tasks WHERE organization_id = ?", id);
        let mut bindings = HashMap::<_, Vec<_>>::new();
        for binding in
            binding::all(tx, sql!("run_task_id IN (SELECT id FROM run_tasks WHERE organization_id = ?)", id)).await?
        {
            bindings.entry(binding.workspace_id.clone()).or_default().push(binding);
        }
        let belongings = sql!(
            "SELECT id, (SELECT COUNT(*) FROM variables WHERE workspace_id = workspaces.id) AS variables,
                 state_document_id IS NOT NULL AS has_state FROM workspaces WHERE organization_id = ? AND deleted_at IS NULL",
            id
        );
        let belongings =
            tx.list(belongings, |row| Ok((row.get("id")?, (row.get("variables")?, row.get("has_state")?)))).await?;
        let waivers = waiver::all(tx, id, sql!("TRUE")).await?;
        Ok(Self {
            trust_rules,
            organization,
            sealed_client_secret,
            waivers: waivers.into_iter().map(|waiver| (WaiverSpec::of(&waiver).label(), waiver)).collect(),
            belongings: belongings.into_iter().collect(),
            users: users.into_iter().map(|user| (user.name, user.id)).collect(),
            teams: by(|team: &Team| &team.name, all_teams(tx, id).await?),
            roles: by(|role: &Role| &role.name, tx.list(roles, Role::from_row).await?),
            applications: by(|application: &Application| &application.name, all_applications(tx, id).await?),
            run_tasks: by(|task: &RunTask| &task.name, tx.list(run_tasks, RunTask::from_row).await?),
            workspaces: by(
                |workspace: &Workspace| &workspace.name,
                tx.list(workspace::select(id), read_workspace).await?,
            ),
            bindings,
            workflows: by(
                |workflow: &Workflow| &workflow.key,
                tx.list(select_workflows(id), Workflow::from_row).await?,
            ),
        })
    }

    pub(super) fn config(&self) -> Config {
        fn each<T, S>(records: &BTreeMap<String, T>, spec: impl Fn(&T) -> S) -> BTreeMap<String, S> {
            records.iter().map(|(name, record)| (name.clone(), spec(record))).collect()
        }
        Config {
            roles: each(&self.roles, |role| RoleSpec { policies: role.policies.clone() }),
            applications: each(&self.applications, |application| ApplicationSpec {
                roles: application.roles.clone(),
                is_active: (!application.is_active).then_some(false),
                expires_at: application.expires_at,
            }),
            run_tasks: each(&self.run_tasks, |task| self.run_task(task)),
            workspaces: each(&self.workspaces, |workspace| self.workspace(workspace)),
            workflows: each(&self.workflows, |workflow| self.workflow(workflow)),
            waivers: self.waivers.values().map(WaiverSpec::of).collect(),
            teams: each(&self.teams, |team| self.team(team)),
            trust_rules: each(&self.trust_rules, |(_, spec)| spec.clone()),
            organization: self.organization.clone(),
        }
    }

    fn team(&self, team: &Team) -> TeamSpec {
        let members = self.users.iter().filter(|(_, id)| team.members.binary_search(id).is_ok());
        let members: Vec<_> = members.map(|(name, _)| name.clone()).collect();
        let by_name = |grant: &TeamGrant| {
            let named = self.workspaces.values().filter(|one| grant.workspaces.iter().any(|id| id == one.id.as_str()));
            TeamGrant { workspaces: named.map(|workspace| workspace.name.clone()).collect(), ..grant.clone() }
        };
        let mut grants: Vec<_> = team.grants.iter().map(by_name).collect();
        grants.sort();
        TeamSpec { members: (!members.is_empty()).then_some(members), oidc_groups: team.oidc_groups.clone(), grants }
    }

    pub(super) fn run_task(&self, task: &RunTask) -> RunTaskSpec {
        let user = |id: &UserId| self.users.iter().find(|(_, known)| *known == id).map(|(name, _)| name.clone());
        let team = |id: &TeamId| self.teams.values().find(|team| team.id == *id).map(|team| team.name.clone());
        let application = self.applications.values().find(|application| Some(application.id) == task.application_id);
        RunTaskSpec {
            description: task.description.clone(),
            kind: task.kind,
            endpoint_url: task.endpoint_url.clone(),
            hmac_key_env: None,
            has_hmac_key: task.has_hmac_key.then_some(true),
            notification_url_env: None,
            has_notification_url: task.has_notification_url.then_some(true),
            enabled: task.enabled,
            timeout_seconds: Some(task.timeout_seconds),
            max_run_seconds: Some(task.max_run_seconds),
            max_attempts: task.max_attempts,
            is_global: task.is_global,
            global_labels: task.global_labels.clone(),
            global_stages: task.global_stages.clone(),
            global_enforcement_level: task.global_enforcement_level,
            global_priority: task.global_priority,
            global_when: task.global_when.clone(),
            rules: task.rules.clone(),
            application: application.map(|application| application.name.clone()),
            plan_access: task.plan_access,
            approval: task.approval.as_ref().map(|rule| ApprovalSpec {
                approvers: rule.approvers.iter().filter_map(user).collect(),
                teams: rule.teams.iter().filter_map(team).collect(),
                required: rule.required,
                allow_self: rule.allow_self,
                require_known_author: rule.require_known_author,
                carry_over_seconds: rule.carry_over_seconds,
            }),
        }
    }

    fn workspace(&self, workspace: &Workspace) -> WorkspaceSpec {
        let mut bindings: Vec<_> =
            self.bindings.get(&workspace.id).into_iter().flatten().map(BindingSpec::of).collect();
        spec::sort(&mut bindings);
        WorkspaceSpec {
            working_directory: workspace.working_directory.clone(),
            github_details: workspace.github_details,
            fail_fast: workspace.fail_fast,
            allow_override: workspace.allow_override,
            require_plan: workspace.require_plan,
            labels: workspace.labels.clone(),
            restricted: workspace.restricted,
            supersede: workspace.supersede,
            repository: workspace.repository.clone(),
            bindings,
        }
    }

    /// What runs use: the latest version, or the draft where there is none. A draft may name what was deleted.
    fn workflow(&self, workflow: &Workflow) -> WorkflowSpec {
        let definition = workflow.published().unwrap_or(&workflow.draft);
        let run_task =
            |id: &RunTaskId| self.run_tasks.values().find(|task| task.id == *id).map(|task| task.name.clone());
        let binding = |&WorkflowBinding { ref run_task_id, stage, enforcement_level, priority, enabled, ref when }| {
            let (run_task, when) = (run_task(run_task_id)?, Option::clone(when));
            Some(BindingSpec { run_task, stage, enforcement_level, priority, enabled, when })
        };
        let mut bindings: Vec<_> = definition.bindings.iter().filter_map(binding).collect();
        spec::sort(&mut bindings);
        let workspace = self.workspaces.values().find(|workspace| Some(&workspace.id) == definition.workspace.as_ref());
        WorkflowSpec {
            name: Some(definition.name.clone()),
            workspace: workspace.map(|workspace| workspace.name.clone()),
            last_stage: definition.last_stage,
            requires_api_key: definition.requires_api_key,
            concurrency_limit: workflow.concurrency_limit,
            paused: workflow.paused.then_some(true),
            published: workflow.published_version.is_some(),
            triggers: definition.triggers.clone(),
            bindings,
        }
    }
}

impl BindingSpec {
    pub(super) fn of(binding: &Binding) -> Self {
        let &Binding { stage, enforcement_level, priority, enabled, .. } = binding;
        Self {
            run_task: binding.run_task_name.clone(),
            stage,
            enforcement_level,
            priority,
            enabled,
            when: binding.when.clone(),
        }
    }
}

impl WaiverSpec {
    pub(super) fn of(waiver: &Waiver) -> Self {
        let Waiver { run_task_name: run_task, outcome_id, workspace, resource, reason, expires_at, .. } =
            waiver.clone();
        Self { run_task, outcome_id, workspace, resource, reason, expires_at }
    }
}
