//! Brings the records to what the document says, through the operations that the API uses. A record that
//! is as it should be is not written, so it gets no new revision and no audit row.

use std::collections::BTreeMap;

use runtask_machine::{Error, Result, Workspace, nearest, shorten};
use secrecy::{ExposeSecret, SecretString};

use super::organization::OidcSpec;
use super::present::Present;
use super::spec;
use super::spec::{
    ApplicationSpec, BindingSpec, Config, RoleSpec, RunTaskSpec, TeamSpec, WaiverSpec, WorkflowSpec, WorkspaceSpec,
};
use super::trust;
use crate::catalog::binding::BindingFields;
use crate::catalog::delete::Unwanted;
use crate::catalog::publish::{Publish, publish};
use crate::catalog::run_task::{ApprovalFields, RunTaskFields};
use crate::catalog::team::TeamFields;
use crate::catalog::waiver::NewWaiver;
use crate::catalog::workflow::{WorkflowFields, WorkflowSettings};
use crate::catalog::workspace::WorkspaceFields;
use crate::catalog::{Catalog, binding, team, waiver, workflow, workspace};
use crate::field;
use crate::identity::{ApplicationFields, Change, RoleFields, save_application, save_role};

type Secrets = BTreeMap<String, SecretString>;

pub(super) struct Applier<'a, 'c> {
    pub(super) catalog: &'a Catalog,
    pub(super) change: &'a mut Change<'c>,
    pub(super) before: Config,
    /// Gains the records that are created, so that later ones can name them.
    pub(super) present: Present,
    pub(super) prune: bool,
}

/// A record that pruning deletes.
pub(crate) struct Pruned {
    /// What to put before the error, if it cannot be.
    pub(crate) place: String,
    pub(crate) record: Unwanted,
}

/// Puts the record's place in the document before an error.
pub(super) fn at<T>(section: &str, name: &str, outcome: Result<T>) -> Result<T> {
    outcome.map_err(|error| error.within(&format!("{section}.{}", shorten(name, 200))))
}

pub(super) fn named<'a, T>(what: &str, name: &str, records: &'a BTreeMap<String, T>) -> Result<&'a T> {
    field::name(what, name)?;
    records.get(name).ok_or_else(|| {
        let hint = nearest(name, records.keys().map(String::as_str)).map(|near| format!("; did you mean `{near}`?"));
        Error::invalid(format!("there is no {what} `{name}`{}", hint.unwrap_or_default()))
    })
}

/// As [`RunTaskFields`] takes a secret: none keeps it, and an empty one removes it.
fn secret(
    name: &str,
    variable: &Option<String>,
    has: Option<bool>,
    is_stored: bool,
    secrets: &Secrets,
) -> Result<Option<SecretString>> {
    match (variable, has) {
        (Some(_), Some(false)) => Err(Error::invalid(format!("{name}_env is given, and has_{name} is false"))),
        (Some(variable), _) => match secrets.get(variable).filter(|value| !value.expose_secret().is_empty()) {
            Some(value) => Ok(Some(value.clone())),
            // The name is not shown, in case someone has put the secret itself there.
            None => Err(Error::invalid(format!("the variable that {name}_env names is not set, or is empty"))),
        },
        (None, Some(true)) if !is_stored => {
            Err(Error::invalid(format!("has_{name} is true, and none is stored here; name a variable in {name}_env")))
        }
        (None, Some(false)) => Ok(Some("".into())),
        (None, _) => Ok(None),
    }
}

impl Applier<'_, '_> {
    /// Each kind comes after those that it can name. Answers with what is left to delete.
    pub(super) async fn apply(mut self, config: &Config, secrets: &Secrets) -> Result<Vec<Pruned>> {
        trust::apply(&self.catalog.identity, self.change, &mut self.present.users, &config.trust_rules).await?;
        at("organization", "oidc", self.oidc(config.organization.oidc.as_ref(), secrets).await)?;
        for (name, spec) in &config.roles {
            at("roles", name, self.role(name, spec).await)?;
        }
        for (name, spec) in &config.applications {
            at("applications", name, self.application(name, spec).await)?;
        }
        let mut workspaces = Vec::new();
        for (name, spec) in &config.workspaces {
            workspaces.push((at("workspaces", name, self.workspace(name, spec).await)?, &spec.bindings));
        }
        for (name, spec) in &config.teams {
            at("teams", name, self.team(name, spec, config).await)?;
        }
        for (name, spec) in &config.run_tasks {
            at("run_tasks", name, self.run_task(name, spec, secrets).await)?;
        }
        for (workspace, bindings) in workspaces {
            at("workspaces", &workspace.name, self.bindings(&workspace, bindings).await)?;
        }
        for (key, spec) in &config.workflows {
            at("workflows", key, self.workflow(key, spec).await)?;
        }
        self.waivers(&config.waivers).await?;
        Ok(if self.prune { self.to_prune(config) } else { Vec::new() })
    }

    /// What `config` omits, each kind before those that it can name.
    fn to_prune(&self, config: &Config) -> Vec<Pruned> {
        fn omitted<T, S>(
            section: &str,
            stored: &BTreeMap<String, T>,
            named: &BTreeMap<String, S>,
            record: fn(&T) -> Unwanted,
        ) -> Vec<Pruned> {
            let omitted = stored.iter().filter(|(name, _)| !named.contains_key(*name));
            let place = |name| format!("cannot prune {section}.{}", shorten(name, 200));
            omitted.map(|(name, found)| Pruned { place: place(name), record: record(found) }).collect()
        }
        let present = &self.present;
        let waivers = config.waivers.iter().map(|spec| (spec.label(), spec)).collect();
        let sections = [
            omitted("trust_rules", &present.trust_rules, &config.trust_rules, |(id, _)| {
                Unwanted::TrustRule(id.clone())
            }),
            omitted("waivers", &present.waivers, &waivers, |found| Unwanted::Waiver(found.id.clone())),
            omitted("workflows", &present.workflows, &config.workflows, |found| Unwanted::Workflow(found.key.clone())),
            omitted("workspaces", &present.workspaces, &config.workspaces, |found| {
                Unwanted::Workspace(found.name.clone())
            }),
            omitted("run_tasks", &present.run_tasks, &config.run_tasks, |found| Unwanted::RunTask(found.id.clone())),
            omitted("teams", &present.teams, &config.teams, |found| Unwanted::Team(found.id.to_string())),
            omitted("applications", &present.applications, &config.applications, |found| {
                Unwanted::Application(found.id)
            }),
            omitted("roles", &present.roles, &config.roles, |found| Unwanted::Role(found.id.clone())),
        ];
        sections.into_iter().flatten().collect()
    }

    async fn oidc(&mut self, spec: Option<&OidcSpec>, secrets: &Secrets) -> Result<()> {
        let is_stored = self.present.sealed_client_secret.is_some();
        let fields = match spec {
            Some(spec) => {
                let (variable, has) = (&spec.client_secret_env, spec.has_client_secret);
                Some(spec.fields(secret("client_secret", variable, has, is_stored, secrets)?))
            }
            None if self.prune => None,
            None => return Ok(()),
        };
        self.catalog.identity.save_oidc(self.change, fields, None).await.map(drop)
    }

    async fn waivers(&mut self, specs: &[WaiverSpec]) -> Result<()> {
        let Present { waivers: stored, run_tasks, workspaces, .. } = &self.present;
        let named_again = || specs.iter().filter(|spec| stored.contains_key(&spec.label())).count();
        let mut batch = waiver::Batch::new(stored.values(), if self.prune { named_again() } else { stored.len() });
        let mut add = |spec: &WaiverSpec| {
            let WaiverSpec { run_task, outcome_id, workspace, resource, reason, expires_at } = spec.clone();
            let task = named("run_task", &run_task, run_tasks)?;
            let own = workspace.as_ref().map(|name| named("workspace", name, workspaces)).transpose()?;
            let new = NewWaiver { run_task_id: task.id.clone(), outcome_id, reason, expires_at, workspace, resource };
            batch.add(self.change, new, task, own)
        };
        for spec in specs.iter().filter(|spec| stored.get(&spec.label()).map(WaiverSpec::of).as_ref() != Some(spec)) {
            add(spec).map_err(|error| error.within(&spec.place()))?;
        }
        batch.write(self.change).await
    }

    async fn team(&mut self, name: &str, spec: &TeamSpec, config: &Config) -> Result<()> {
        for workspace in spec.grants.iter().flat_map(|grant| &grant.workspaces) {
            named("workspace", workspace, &self.present.workspaces)?;
            if self.prune && !config.workspaces.contains_key(workspace) {
                return Err(Error::invalid(format!(
                    "a grant names the workspace `{workspace}`, which would be pruned"
                )));
            }
        }
        let members = spec.members.iter().flatten().map(|name| named("user", name, &self.present.users).cloned());
        let members = members.collect::<Result<_>>()?;
        let fields = TeamFields {
            name: Some(name.to_owned()),
            members: (spec.members.is_some() || spec.oidc_groups.is_empty()).then_some(members),
            oidc_groups: Some(spec.oidc_groups.clone()),
            grants: Some(spec.grants.clone()),
        };
        let saved = team::save(self.change, self.present.teams.get(name).cloned(), fields).await?;
        self.present.teams.insert(name.to_owned(), saved);
        Ok(())
    }

    async fn role(&mut self, name: &str, spec: &RoleSpec) -> Result<()> {
        if self.before.roles.get(name) != Some(spec) {
            let fields = RoleFields { name: Some(name.to_owned()), policies: Some(spec.policies.clone()) };
            save_role(self.change, self.present.roles.get(name).cloned(), fields).await?;
        }
        Ok(())
    }

    async fn application(&mut self, name: &str, spec: &ApplicationSpec) -> Result<()> {
        let ApplicationSpec { roles, is_active, expires_at } = spec.clone();
        let fields = ApplicationFields {
            name: Some(name.to_owned()),
            is_active,
            expires_at: expires_at.map(Some),
            roles: Some(roles),
        };
        let saved = match self.present.applications.get(name) {
            Some(stored)
                if stored.roles == spec.roles
                    && is_active.is_none_or(|is_active| is_active == stored.is_active)
                    && expires_at.is_none_or(|expires_at| Some(expires_at) == stored.expires_at) =>
            {
                return Ok(());
            }
            Some(stored) => save_application(self.change, stored.id, false, fields).await?,
            // Its secret is not shown, since this ends up in CI's log. Rotating it shows a new one.
            None => self.catalog.identity.add_application(self.change, fields).await?.application,
        };
        self.present.applications.insert(name.to_owned(), saved);
        Ok(())
    }

    async fn run_task(&mut self, name: &str, spec: &RunTaskSpec, secrets: &Secrets) -> Result<()> {
        if self.before.run_tasks.get(name) == Some(spec) {
            return Ok(());
        }
        let (present, now) = (&self.present, self.change.now);
        let stored = present.run_tasks.get(name);
        let approval = spec.approval.as_ref().map(|approval| -> Result<_> {
            let approvers = approval.approvers.iter().map(|name| named("user", name, &present.users).cloned());
            let teams = approval.teams.iter().map(|name| Ok(named("team", name, &present.teams)?.id.clone()));
            Ok(ApprovalFields {
                teams: Some(teams.collect::<Result<_>>()?),
                approvers: Some(approvers.collect::<Result<_>>()?),
                required: Some(approval.required.into()),
                allow_self: Some(approval.allow_self),
                require_known_author: Some(approval.require_known_author),
                carry_over_seconds: Some(approval.carry_over_seconds.into()),
                notification_url: None,
            })
        });
        let application = spec.application.as_ref().map(|name| named("application", name, &present.applications));
        let (has_key, has_url) = stored.map_or((false, false), |task| (task.has_hmac_key, task.has_notification_url));
        let mut fields = RunTaskFields {
            name: Some(name.to_owned()),
            description: Some(spec.description.clone()),
            kind: Some(spec.kind),
            endpoint_url: spec.endpoint_url.clone(),
            hmac_key: secret("hmac_key", &spec.hmac_key_env, spec.has_hmac_key, has_key, secrets)?,
            approval: approval.transpose()?,
            rules: spec.rules.clone(),
            global_when: Some(spec.global_when.clone()),
            notification_url: secret(
                "notification_url",
                &spec.notification_url_env,
                spec.has_notification_url,
                has_url,
                secrets,
            )?,
            enabled: Some(spec.enabled),
            timeout_seconds: spec.timeout_seconds.map(Into::into),
            max_run_seconds: spec.max_run_seconds.map(Into::into),
            max_attempts: Some(spec.max_attempts.into()),
            is_global: Some(spec.is_global),
            global_labels: Some(spec.global_labels.clone()),
            global_stages: Some(spec.global_stages.clone()),
            keeps_stage_order: false,
            global_enforcement_level: Some(spec.global_enforcement_level),
            global_priority: Some(spec.global_priority.into()),
            application_id: Some(application.transpose()?.map(|application| application.id)),
            plan_access: Some(spec.plan_access),
        };
        // The document must be enough to create it, and a limit that it leaves out goes back to its default.
        let new = self.catalog.edited_run_task(None, fields.clone(), now)?;
        (fields.timeout_seconds, fields.max_run_seconds) =
            (Some(new.timeout_seconds.into()), Some(new.max_run_seconds.into()));
        let edited = self.catalog.edited_run_task(stored, fields.clone(), now)?;
        if self.before.run_tasks.get(name) != Some(&present.run_task(&edited))
            || !edited.changed_secrets(stored).is_empty()
        {
            let saved = self.catalog.save_run_task(self.change, stored.cloned(), fields).await?;
            self.present.run_tasks.insert(name.to_owned(), saved);
        }
        Ok(())
    }

    /// Without its bindings.
    async fn workspace(&mut self, name: &str, spec: &WorkspaceSpec) -> Result<Workspace> {
        let fields = WorkspaceFields {
            name: Some(name.to_owned()),
            working_directory: Some(spec.working_directory.clone()),
            github_details: Some(spec.github_details),
            repository: Some(spec.repository.clone()),
            fail_fast: Some(spec.fail_fast),
            allow_override: Some(spec.allow_override),
            require_plan: Some(spec.require_plan),
            labels: Some(spec.labels.clone()),
            restricted: Some(spec.restricted),
            supersede: Some(spec.supersede),
        };
        let settings = |spec: &WorkspaceSpec| WorkspaceSpec { bindings: Vec::new(), ..spec.clone() };
        let workspace = match self.before.workspaces.get(name).zip(self.present.workspaces.get(name)) {
            Some((before, stored)) if settings(before) == settings(spec) => stored.clone(),
            Some(_) => workspace::update(self.change, name, fields).await?,
            None => workspace::create(self.change, fields).await?,
        };
        self.present.workspaces.insert(name.to_owned(), workspace.clone());
        Ok(workspace)
    }

    async fn bindings(&mut self, workspace: &Workspace, specs: &[BindingSpec]) -> Result<()> {
        let stored = self.present.bindings.remove(&workspace.id).unwrap_or_default();
        let mut stored: BTreeMap<_, _> =
            stored.into_iter().map(|binding| (BindingSpec::of(&binding).label(), binding)).collect();
        let pairs: Vec<_> = specs.iter().map(|spec| (spec, stored.remove(&spec.label()))).collect();
        // First, to make room under the limit of a stage.
        if self.prune {
            for omitted in stored.values() {
                binding::delete(self.change, workspace, omitted).await?;
            }
        }
        for (spec, stored) in pairs {
            let fields = self.binding(spec)?;
            match stored {
                Some(stored) if BindingSpec::of(&stored) == *spec => {}
                Some(stored) => drop(binding::update(self.change, workspace, stored, fields).await?),
                None => drop(binding::create(self.change, workspace, fields).await?),
            }
        }
        Ok(())
    }

    fn binding(&self, spec: &BindingSpec) -> Result<BindingFields> {
        Ok(BindingFields {
            run_task_id: Some(named("run_task", &spec.run_task, &self.present.run_tasks)?.id.clone()),
            stage: Some(spec.stage),
            enforcement_level: Some(spec.enforcement_level),
            priority: Some(spec.priority.into()),
            when: Some(field::condition(&format!("{}: when", spec.label()), spec.when.clone())?),
            enabled: Some(spec.enabled),
        })
    }

    /// A workflow's bindings, with those that the document omits unless they are to be pruned.
    fn with_kept(&self, named: &[BindingSpec], before: Option<&WorkflowSpec>) -> Vec<BindingSpec> {
        let stored = before.filter(|_| !self.prune).into_iter().flat_map(|before| &before.bindings);
        let kept = stored.filter(|stored| named.iter().all(|named| named.label() != stored.label()));
        let mut bindings: Vec<_> = named.iter().chain(kept).cloned().collect();
        spec::sort(&mut bindings);
        bindings
    }

    async fn workflow(&mut self, key: &str, spec: &WorkflowSpec) -> Result<()> {
        let before = self.before.workflows.get(key);
        if !spec.published && before.is_some_and(|before| before.published) {
            return Err(Error::invalid(
                "published is false, and the workflow has been published; use paused to stop it",
            ));
        }
        let named_bindings = spec.bindings.len();
        let spec = &WorkflowSpec { bindings: self.with_kept(&spec.bindings, before), ..spec.clone() };
        let definition = |spec: &WorkflowSpec| WorkflowSpec { concurrency_limit: None, paused: None, ..spec.clone() };
        if before.map(definition) != Some(definition(spec)) {
            let workspace = spec.workspace.as_ref().map(|name| named("workspace", name, &self.present.workspaces));
            let fields = WorkflowFields {
                key: Some(key.to_owned()),
                name: spec.name.clone(),
                workspace: workspace.transpose()?.map(|workspace| workspace.id.to_string()),
                last_stage: Some(spec.last_stage),
                bindings: Some(spec.bindings.iter().map(|spec| self.binding(spec)).collect::<Result<_>>()?),
                triggers: Some(spec.triggers.clone()),
                requires_api_key: Some(spec.requires_api_key),
                revision: None,
            };
            match before {
                Some(_) => workflow::save_draft(self.change, key, fields).await?,
                None => workflow::create(self.change, fields).await?,
            };
            if spec.published {
                field::required("workspace", spec.workspace.as_ref())?;
                let has_kept = spec.bindings.len() > named_bindings;
                let explain = |error: Error| {
                    if has_kept { error.within("with the bindings that are kept unless pruned") } else { error }
                };
                publish(self.change, key, Publish::default()).await.map_err(explain)?;
            }
        }
        let is_paused = before.is_some_and(|before| before.paused == Some(true));
        if spec.paused.is_some_and(|paused| paused != is_paused)
            || spec.concurrency_limit != before.and_then(|before| before.concurrency_limit)
        {
            let concurrency_limit = Some(spec.concurrency_limit.map(Into::into));
            workflow::save_settings(
                self.change,
                key,
                WorkflowSettings { key: None, paused: spec.paused, concurrency_limit },
            )
            .await?;
        }
        Ok(())
    }
}
