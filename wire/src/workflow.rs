//! Workflows: their drafts, settings and versions.

use runtask_machine::id::{RunTaskId, UserId, WorkflowId, WorkspaceId};
use runtask_machine::{Enforcement, Error, Result, Stage, Time, WorkflowRef};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::binding::BindingFields;
use crate::field;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Workflow {
    pub id: WorkflowId,
    pub key: String,
    #[serde(flatten)]
    pub draft: Definition,
    /// Rises with each save of the draft.
    pub revision: u32,
    pub published_version: Option<u32>,
    /// The draft differs from what runs use.
    pub has_unpublished_changes: bool,
    pub paused: bool,
    /// How many of its runs may be `running` when another is started.
    pub concurrency_limit: Option<u32>,
    pub created_at: Time,
    #[serde(skip)]
    pub published: Option<Definition>,
}

/// These make no new version.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WorkflowSettings {
    pub key: Option<String>,
    pub paused: Option<bool>,
    /// Null for no limit.
    #[serde(default, deserialize_with = "field::nullable")]
    pub concurrency_limit: Option<Option<i64>>,
}

impl Workflow {
    /// What a run would use now.
    pub fn published(&self) -> Option<&Definition> {
        self.published.as_ref()
    }

    pub fn check_revision(&self, read: Option<u32>) -> Result<()> {
        match read.filter(|read| *read != self.revision) {
            Some(read) => Err(Error::conflict(format!(
                "revision: the draft is at {}, not {read}; someone has saved it since, so read it again",
                self.revision
            ))),
            None => Ok(()),
        }
    }

    /// The version that a new run gets.
    pub fn startable(&self) -> Result<(WorkflowRef, &Definition)> {
        let unpublished = || Error::conflict(format!("the workflow `{}` has not been published", self.key));
        let (version, definition) = self.published_version.zip(self.published.as_ref()).ok_or_else(unpublished)?;
        Ok((
            WorkflowRef { id: self.id.clone(), key: self.key.clone(), name: definition.name.clone(), version },
            definition,
        ))
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = WorkflowDefinition)]
pub struct Definition {
    pub name: String,
    /// Needed to publish.
    pub workspace: Option<WorkspaceId>,
    /// A caller may go further, but not stop sooner. Without it, runs go at least to the last stage with a binding.
    pub last_stage: Option<Stage>,
    /// On top of the workspace's.
    pub bindings: Vec<WorkflowBinding>,
    pub triggers: Vec<Trigger>,
    /// Its run tasks may be given the initiator's API key, and a comment trigger checks that there is one.
    pub requires_api_key: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct WorkflowBinding {
    pub run_task_id: RunTaskId,
    pub stage: Stage,
    pub enforcement_level: Enforcement,
    pub priority: u32,
    pub enabled: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub when: Option<String>,
}

/// What on GitHub starts the workflow.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[schema(as = WorkflowTrigger)]
pub enum Trigger {
    IssueLabel {
        label: String,
        /// Ask GitHub whether the sender may write to the repository.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        require_write: bool,
    },
    PrLabel {
        label: String,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        require_write: bool,
    },
    PrComment {
        /// One word, such as `@issuetopr` or `/check`.
        command: String,
    },
}

/// A create needs `name` or `key`. A save changes the fields given.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WorkflowFields {
    /// Letters, digits, `-` and `_`; made from the name unless given. Once created, it is a setting.
    pub key: Option<String>,
    pub name: Option<String>,
    /// An id or a name.
    pub workspace: Option<String>,
    #[serde(default, deserialize_with = "field::nullable")]
    pub last_stage: Option<Option<Stage>>,
    pub bindings: Option<Vec<BindingFields>>,
    pub triggers: Option<Vec<Trigger>>,
    pub requires_api_key: Option<bool>,
    /// The revision that was read. The save is refused if the draft has moved on.
    pub revision: Option<u32>,
}

impl Definition {
    pub fn enabled_bindings(&self) -> impl Iterator<Item = &WorkflowBinding> {
        self.bindings.iter().filter(|binding| binding.enabled)
    }

    /// No run of it ends before this stage, unless it is speculative.
    pub fn earliest_end(&self) -> Option<Stage> {
        self.last_stage.or(self.enabled_bindings().map(|binding| binding.stage).max())
    }
}

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = WorkflowVersion)]
pub struct Version {
    pub version: u32,
    #[serde(flatten)]
    pub definition: Definition,
    pub published_by: Option<UserId>,
    pub published_at: Time,
}

#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Publish {
    /// The revision of the draft that was reviewed. Publishing is refused if it has moved on.
    pub revision: Option<u32>,
}
