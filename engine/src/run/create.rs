//! Starting a run.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;

use super::{RunStatus, RunView, TriggerType, Wait, access};
use crate::audit::Source;
use crate::binding::Stage;
use crate::document::Draft;
use crate::id::RunId;
use crate::machine::{Command, Request, Run, RunProgress};
use crate::secret::sha256;
use crate::user::Member;
use crate::{Engine, Error, ErrorKind, Result, field, json};

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRun {
    /// An id or a name.
    pub workspace: Option<String>,
    /// Run every stage up to and including this one. Without it the run waits to be advanced.
    pub through: Option<Stage>,
    /// The run has succeeded after this stage: `through` unless given, else `post_apply`.
    pub last_stage: Option<Stage>,
    pub message: Option<String>,
    /// The output of `terraform show -json PLANFILE`.
    #[schema(value_type = Option<Object>)]
    pub plan: Option<Box<RawValue>>,
    /// A speculative run ends at `post_plan`.
    pub is_speculative: Option<bool>,
    pub vcs: Option<Vcs>,
    pub issue_number: Option<i64>,
    pub pr_number: Option<i64>,
    pub post_to_github: Option<bool>,
}

/// Where the change comes from.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Vcs {
    pub repo_url: Option<String>,
    pub branch: Option<String>,
    pub commit_sha: Option<String>,
    pub commit_url: Option<String>,
    pub pull_request_url: Option<String>,
}

impl Vcs {
    /// CI sets what it does not know to an empty text.
    fn checked(mut self) -> Result<Self> {
        let urls = [
            ("vcs.repo_url", &mut self.repo_url),
            ("vcs.commit_url", &mut self.commit_url),
            ("vcs.pull_request_url", &mut self.pull_request_url),
        ];
        for (name, url) in urls {
            url.take_if(|url| url.is_empty());
            url.as_deref().map(|url| field::http_url(name, url)).transpose()?;
        }
        for (name, text) in [("vcs.branch", &mut self.branch), ("vcs.commit_sha", &mut self.commit_sha)] {
            text.take_if(|text| text.is_empty());
            text.as_deref().map(|text| field::text(name, text, 255)).transpose()?;
        }
        Ok(self)
    }
}

impl NewRun {
    fn last_stage(&self) -> Result<Stage> {
        let asked = self.last_stage.or(self.through).unwrap_or(Stage::PostApply);
        let last_stage = if self.is_speculative == Some(true) { asked.min(Stage::PostPlan) } else { asked };
        match self.through {
            Some(through) if through > asked => {
                Err(Error::invalid(format!("through ({through}) comes after last_stage ({asked})")))
            }
            Some(through) if through > last_stage => Err(Error::invalid(format!(
                "through: a speculative run ends at post_plan, so it cannot go to {through}"
            ))),
            _ => Ok(last_stage),
        }
    }

    fn request(&self, member: &Member) -> Result<Request> {
        let message = self.message.clone().unwrap_or_default();
        field::text("message", &message, field::MAX_MESSAGE)?;
        field::external_id("issue_number", self.issue_number)?;
        field::external_id("pr_number", self.pr_number)?;
        Ok(Request {
            // Random, so that it tells nothing of how many other runs there are.
            number: rand::random_range(1..=field::MAX_SAFE_INTEGER),
            organization_name: member.organization.name.clone(),
            created_by: member.user.name.clone(),
            message,
            is_speculative: self.is_speculative.unwrap_or(false),
            last_stage: self.last_stage()?,
            repository: None,
            vcs: self.vcs.clone().unwrap_or_default().checked()?,
            issue_number: self.issue_number,
            pr_number: self.pr_number,
            post_to_github: self.post_to_github.unwrap_or(false),
            shares_api_key: false,
            digest: None,
        })
    }

    /// Tells whether a request is the same again. The plan has been taken out of it, into `plan`.
    fn digest(&self, plan: Option<&Draft>) -> Result<String> {
        let mut fields = serde_json::to_value(self).map_err(|error| Error::internal(error.to_string()))?;
        // Without what was not given, so that a field added in a later release changes nothing.
        json::drop_nulls(&mut fields);
        Ok(hex::encode(sha256(json::write(&(fields, plan.map(|plan| &plan.document.digest)))?.as_bytes())))
    }
}

impl Engine {
    /// With an `idempotency_key` that this user has used before, answers with that run and starts none.
    pub async fn create_run(
        self: &Arc<Self>,
        member: &Member,
        mut new: NewRun,
        idempotency_key: Option<String>,
        wait: Wait,
    ) -> Result<RunView> {
        let mut request = new.request(member)?;
        let workspace = field::required("workspace", new.workspace.clone())?;
        let setup = self.setup_for(member, &workspace).await?;
        let plan = match new.plan.take() {
            Some(plan) => {
                Some(self.read_plan(&setup.workspace.id, String::from(Box::<str>::from(plan)).into_bytes()).await?)
            }
            None => None,
        };
        if let Some(key) = &idempotency_key {
            field::filled("Idempotency-Key", key, 255)?;
            request.digest = Some(new.digest(plan.as_ref())?);
            if let Some(earlier) = self.started_with_key(member, key, &request).await? {
                return self.await_run(&earlier, None, wait).await;
            }
        }

        let plan = match plan {
            Some(draft) => Some(self.store_document(&member.organization.id, draft).await?),
            None => None,
        };
        request.repository.clone_from(&setup.workspace.repository);
        let request = Arc::new(request);
        let run = Run {
            id: RunId::generate(),
            organization_id: member.organization.id.clone(),
            workspace_id: setup.workspace.id.clone(),
            initiator_id: Some(member.user.id.clone()),
            trigger_type: if member.source == Source::Cli { TriggerType::Cli } else { TriggerType::Api },
            idempotency_key: idempotency_key.clone(),
            created_at: self.clock.now(),
            request: request.clone(),
            status: RunStatus::Running,
            expires_at: None,
            progress: RunProgress { plan: plan.clone(), ..RunProgress::default() },
        };
        let watcher = self.watchers.watch(&run.id);
        let start = Command::Start { through: new.through, asked: true, by: member.actor() };
        let error = match self.submit_new(run, start).await {
            Ok(state) => return self.await_with(watcher, Some(state), wait).await,
            Err(error) => error,
        };
        if let Some(plan) = &plan {
            self.discard_document(&plan.id).await;
        }
        // The same request may have won a race with this one.
        if let Some(key) = idempotency_key.filter(|_| error.kind() == ErrorKind::Conflict)
            && let Some(earlier) = self.started_with_key(member, &key, &request).await?
        {
            return self.await_run(&earlier, None, wait).await;
        }
        Err(error)
    }

    async fn started_with_key(&self, member: &Member, key: &str, request: &Request) -> Result<Option<RunId>> {
        let own = sql!("initiator_id = ? AND idempotency_key = ?", member.user.id, key);
        let row = self.store.read().optional(access::visible_to(member, true).and(own)).await?;
        match row.as_ref().map(Run::from_row).transpose()? {
            Some(run) if run.request.digest != request.digest => Err(Error::invalid(format!(
                "Idempotency-Key was used for another request, which started {}; use a new key",
                run.id
            ))),
            run => Ok(run.map(|run| run.id)),
        }
    }
}
