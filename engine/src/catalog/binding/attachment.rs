//! All of one run task's bindings on one workspace, read and changed together. HCP Terraform's API works on these.

use runtask_machine::id::{RunTaskId, WorkspaceId};
use runtask_machine::{Enforcement, Error, Result, Stage, Time, Workspace};
use runtask_wire::{Binding, BindingFields};

use crate::catalog::Catalog;
use crate::catalog::workspace::find_workspace;
use crate::identity::{Admin, Change, Member};
use crate::store::{Connection, Sql};

#[derive(Debug, Clone)]
pub struct Attachment {
    pub workspace_id: WorkspaceId,
    pub run_task_id: RunTaskId,
    /// In the order in which they were given.
    pub stages: Vec<Stage>,
    /// The strictest of its bindings'.
    pub enforcement_level: Enforcement,
    /// The lowest of its bindings'.
    pub priority: u32,
    /// All its bindings are.
    pub enabled: bool,
    pub created_at: Time,
}

/// What is not given stays as each binding has it.
#[derive(Debug, Default)]
pub struct AttachmentFields {
    pub stages: Option<Vec<Stage>>,
    pub enforcement_level: Option<Enforcement>,
    pub priority: Option<i64>,
    pub enabled: Option<bool>,
}

impl Attachment {
    fn of(bindings: &[Binding]) -> Option<Self> {
        let first = bindings.first()?;
        let mut listed: Vec<_> = bindings.iter().map(|binding| (binding.listed_position, binding.stage)).collect();
        listed.sort();
        Some(Self {
            workspace_id: first.workspace_id.clone(),
            run_task_id: first.run_task_id.clone(),
            stages: listed.into_iter().map(|(_, stage)| stage).collect(),
            enforcement_level: bindings.iter().map(|binding| binding.enforcement_level).max()?,
            priority: bindings.iter().map(|binding| binding.priority).min()?,
            enabled: bindings.iter().all(|binding| binding.enabled),
            created_at: bindings.iter().map(|binding| binding.created_at).min()?,
        })
    }
}

fn absent() -> Error {
    Error::no_such("run task on this workspace")
}

impl Catalog {
    /// By the run task's name.
    pub async fn attachments(&self, member: &Member, workspace: &str) -> Result<Vec<Attachment>> {
        self.attachments_where(sql!("workspace_id = ?", self.workspace(member, workspace).await?.id)).await
    }

    pub async fn attachment(&self, member: &Member, workspace: &str, run_task: &RunTaskId) -> Result<Attachment> {
        let workspace = self.workspace(member, workspace).await?;
        Attachment::of(&bindings(&mut self.store.read(), &workspace, run_task).await?).ok_or_else(absent)
    }

    pub async fn attachments_of_run_task(&self, member: &Member, id: &RunTaskId) -> Result<Vec<Attachment>> {
        self.attachments_where(sql!("run_task_id = ?", self.run_task(member, id).await?.id)).await
    }

    async fn attachments_where(&self, condition: Sql) -> Result<Vec<Attachment>> {
        let bindings = super::all(&mut self.store.read(), condition).await?;
        let together = |a: &Binding, b: &Binding| a.workspace_id == b.workspace_id && a.run_task_id == b.run_task_id;
        Ok(bindings.chunk_by(together).filter_map(Attachment::of).collect())
    }

    pub async fn create_attachment(
        &self,
        admin: &Admin,
        workspace: &str,
        run_task: &RunTaskId,
        fields: AttachmentFields,
    ) -> Result<Attachment> {
        self.identity
            .change(admin, async |change| {
                let workspace = find_workspace(change.tx, &change.organization_id, workspace).await?;
                if !bindings(change.tx, &workspace, run_task).await?.is_empty() {
                    return Err(Error::conflict(
                        "the run task is on this workspace already; change its stages instead",
                    ));
                }
                save(change, &workspace, run_task, Vec::new(), fields).await
            })
            .await
    }

    pub async fn update_attachment(
        &self,
        admin: &Admin,
        workspace: &str,
        run_task: &RunTaskId,
        fields: AttachmentFields,
    ) -> Result<Attachment> {
        self.identity
            .change(admin, async |change| {
                let (workspace, present) = find(change, workspace, run_task).await?;
                save(change, &workspace, run_task, present, fields).await
            })
            .await
    }

    pub async fn delete_attachment(&self, admin: &Admin, workspace: &str, run_task: &RunTaskId) -> Result<()> {
        self.identity
            .change(admin, async |change| {
                let (workspace, present) = find(change, workspace, run_task).await?;
                for binding in &present {
                    super::delete(change, &workspace, binding).await?;
                }
                Ok(())
            })
            .await
    }
}

async fn bindings(connection: &mut Connection, workspace: &Workspace, run_task: &RunTaskId) -> Result<Vec<Binding>> {
    super::all(connection, sql!("workspace_id = ? AND run_task_id = ?", workspace.id, run_task)).await
}

async fn find(change: &mut Change<'_>, workspace: &str, run_task: &RunTaskId) -> Result<(Workspace, Vec<Binding>)> {
    let workspace = find_workspace(change.tx, &change.organization_id, workspace).await?;
    let present = bindings(change.tx, &workspace, run_task).await?;
    if present.is_empty() { Err(absent()) } else { Ok((workspace, present)) }
}

async fn save(
    change: &mut Change<'_>,
    workspace: &Workspace,
    run_task: &RunTaskId,
    present: Vec<Binding>,
    AttachmentFields { stages, enforcement_level, priority, enabled }: AttachmentFields,
) -> Result<Attachment> {
    let before = Attachment::of(&present);
    // Clients send back what they have read, which must not level bindings that differ.
    let priority = priority.filter(|given| before.as_ref().is_none_or(|before| *given != i64::from(before.priority)));
    let enabled = enabled.filter(|given| before.as_ref().is_none_or(|before| *given != before.enabled));
    let stages = stages.or(before.as_ref().map(|before| before.stages.clone())).unwrap_or(vec![Stage::PostPlan]);
    for binding in present.iter().filter(|binding| !stages.contains(&binding.stage)) {
        super::delete(change, workspace, binding).await?;
    }
    let mut saved = Vec::new();
    for &stage in Stage::ALL.iter().filter(|stage| stages.contains(stage)) {
        let given = BindingFields {
            run_task_id: Some(run_task.clone()),
            stage: Some(stage),
            enforcement_level,
            priority,
            enabled,
            when: None,
        };
        saved.push(match present.iter().find(|binding| binding.stage == stage) {
            Some(binding) => super::update(change, workspace, binding.clone(), given).await?,
            // A new stage is as the whole has read so far.
            None => {
                let fields = BindingFields {
                    enforcement_level: enforcement_level.or(before.as_ref().map(|before| before.enforcement_level)),
                    priority: priority.or(before.as_ref().map(|before| before.priority.into())),
                    enabled: enabled.or(before.as_ref().map(|_| present.iter().any(|binding| binding.enabled))),
                    ..given
                };
                super::create(change, workspace, fields).await?
            }
        });
    }
    for binding in &mut saved {
        // Stages in a run's own order need no places, and a binding that is added later then falls in among them.
        let place = stages.iter().position(|stage| *stage == binding.stage).filter(|_| !stages.is_sorted());
        binding.listed_position = place.unwrap_or(0) as u32;
        let write = sql!("UPDATE bindings SET listed_position = ? WHERE id = ?", binding.listed_position, binding.id);
        change.tx.execute(write).await?;
    }
    Attachment::of(&saved)
        .ok_or_else(|| Error::invalid("stages is empty, so the run task would never run; name a stage"))
}
