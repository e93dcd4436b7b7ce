//! What the driver of a run does with it: upload, advance, cancel, fail.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{DrivenRun, OwnRun, RunView, VisibleRun, Wait};
use crate::audit::Actor;
use crate::binding::Stage;
use crate::document::Draft;
use crate::id::{ResultId, WorkspaceId};
use crate::machine::{Command, Run, State, Upload};
use crate::plan::Plan;
use crate::{Engine, Error, Result, field};

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Advance {
    /// Run every stage up to and including this one.
    pub through: Stage,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Reason {
    /// Why, for the run's log and the audit trail.
    pub reason: String,
}

impl Engine {
    /// CI pastes Terraform's errors into a reason, and those can quote a secret.
    pub(super) async fn checked_reason(self: &Arc<Self>, run: &VisibleRun, reason: String) -> Result<String> {
        field::filled("reason", &reason, field::MAX_MESSAGE)?;
        self.without_secrets(run.record(), &reason).await
    }

    pub async fn advance_run(
        self: &Arc<Self>,
        run: &DrivenRun,
        Advance { through }: Advance,
        wait: Wait,
    ) -> Result<RunView> {
        self.command(run, Command::Advance { through, by: run.caller.actor() }, wait).await
    }

    pub async fn cancel_run(self: &Arc<Self>, run: &OwnRun, Reason { reason }: Reason) -> Result<RunView> {
        self.command(
            run,
            Command::Cancel { reason: self.checked_reason(run, reason).await?, by: run.caller.actor() },
            Wait::default(),
        )
        .await
    }

    pub async fn fail_run(self: &Arc<Self>, run: &DrivenRun, Reason { reason }: Reason) -> Result<RunView> {
        self.command(
            run,
            Command::Fail { reason: self.checked_reason(run, reason).await?, by: run.caller.actor() },
            Wait::default(),
        )
        .await
    }

    pub(super) async fn command(self: &Arc<Self>, run: &VisibleRun, command: Command, wait: Wait) -> Result<RunView> {
        let watcher = self.watchers.watch(&run.record().id);
        let state = self.submit(&run.record().id, command).await?;
        self.await_with(&run.caller, watcher, Some(state), wait).await
    }

    pub async fn upload_plan(self: &Arc<Self>, run: &DrivenRun, file: Vec<u8>) -> Result<RunView> {
        let draft = self.read_plan(&run.record().workspace_id, file).await?;
        let state = self.attach(run.record(), Upload::Plan, draft, run.caller.actor(), None).await?;
        self.await_run(&run.caller, &run.record().id, Some(state), Wait::default()).await
    }

    pub async fn upload_configuration(self: &Arc<Self>, run: &DrivenRun, file: Vec<u8>) -> Result<RunView> {
        if !file.starts_with(b"\x1f\x8b") {
            return Err(Error::invalid(
                "the configuration must be a .tar.gz archive; this file is not compressed with gzip",
            ));
        }
        let engine = self.clone();
        let draft = self.compute(file.len(), move || Draft::new(&engine.keys, &file)).await?;
        let state = self.attach(run.record(), Upload::Configuration, draft, run.caller.actor(), None).await?;
        self.await_run(&run.caller, &run.record().id, Some(state), Wait::default()).await
    }

    pub(crate) async fn read_plan(self: &Arc<Self>, workspace_id: &WorkspaceId, file: Vec<u8>) -> Result<Draft> {
        let (engine, known) = (self.clone(), self.sensitive_values(workspace_id).await?);
        self.compute(file.len(), move || Plan::read(file)?.into_draft(&engine.keys, known)).await
    }

    pub(crate) async fn attach(
        &self,
        run: &Run,
        upload: Upload,
        draft: Draft,
        by: Actor,
        result: Option<ResultId>,
    ) -> Result<Arc<State>> {
        let present = match upload {
            Upload::Plan => &run.progress.plan,
            Upload::Configuration => &run.progress.configuration,
        };
        // A run that has its file will not take this one, and the digest is enough to tell why.
        if present.is_some() {
            return self.submit(&run.id, Command::Attach { upload, document: draft.document, by, result }).await;
        }
        let document = self.store_document(&run.organization_id, draft).await?;
        let id = document.id.clone();
        let attached = self.submit(&run.id, Command::Attach { upload, document, by, result }).await;
        if attached.is_err() {
            self.discard_document(&id).await;
        }
        attached
    }
}
