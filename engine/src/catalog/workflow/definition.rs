//! What a workflow's draft and each of its versions say. Stored as JSON.

use runtask_machine::{Enforcement, Error, MAX_BINDINGS, Result, Stage};
use runtask_wire::{BindingFields, Definition, Trigger, WorkflowBinding, WorkflowFields};
use serde_json::Value;

use crate::catalog::run_task;
use crate::catalog::workspace::find_workspace;
use crate::field;
use crate::identity::{Change, added_and_removed};
use crate::store::Param;

const MAX_TRIGGERS: usize = 50;

fn binding(index: usize, fields: BindingFields) -> Result<WorkflowBinding> {
    let run_task_id = field::required(&format!("bindings[{index}].run_task_id"), fields.run_task_id)?;
    field::name(&format!("bindings[{index}].run_task_id"), run_task_id.as_str())?;
    Ok(WorkflowBinding {
        run_task_id,
        stage: fields.stage.unwrap_or(Stage::PostPlan),
        enforcement_level: fields.enforcement_level.unwrap_or(Enforcement::Advisory),
        priority: field::priority(&format!("bindings[{index}].priority"), fields.priority.unwrap_or(0))?,
        enabled: fields.enabled.unwrap_or(true),
        when: field::condition(&format!("bindings[{index}].when"), fields.when.flatten())?,
    })
}

/// A draft must be well formed. Whether it can run is checked when it is published.
pub(crate) async fn edit_draft(draft: &mut Definition, change: &mut Change<'_>, fields: WorkflowFields) -> Result<()> {
    field::set(&mut draft.name, fields.name);
    field::set(&mut draft.last_stage, fields.last_stage);
    field::set(&mut draft.triggers, fields.triggers);
    field::set(&mut draft.requires_api_key, fields.requires_api_key);
    field::name("name", &draft.name)?;
    if let Some(named) = fields.workspace {
        let found = find_workspace(change.tx, &change.organization_id, &named).await;
        draft.workspace = Some(field::reference("workspace", found)?.id);
    }
    if let Some(bindings) = fields.bindings {
        draft.bindings =
            bindings.into_iter().enumerate().map(|(index, fields)| binding(index, fields)).collect::<Result<_>>()?;
    }
    if draft.bindings.len() > MAX_BINDINGS * Stage::ALL.len() {
        return Err(Error::invalid(format!("bindings: the limit is {MAX_BINDINGS} a stage")));
    }
    if draft.triggers.len() > MAX_TRIGGERS {
        return Err(Error::invalid(format!("triggers: the limit is {MAX_TRIGGERS}")));
    }
    draft.triggers.iter().enumerate().try_for_each(|(index, trigger)| match trigger {
        Trigger::IssueLabel { label, .. } | Trigger::PrLabel { label, .. } => {
            field::name(&format!("triggers[{index}].label"), label)
        }
        Trigger::PrComment { command } if command.trim().contains(char::is_whitespace) => {
            Err(Error::invalid(format!("triggers[{index}].command must be one word")))
        }
        Trigger::PrComment { command } => field::name(&format!("triggers[{index}].command"), command),
    })
}

pub(crate) async fn check_publishable(draft: &Definition, change: &mut Change<'_>) -> Result<()> {
    let workspace = field::required("workspace", draft.workspace.as_ref())?;
    field::reference("workspace", find_workspace(change.tx, &change.organization_id, workspace.as_str()).await)?;
    for (index, binding) in draft.bindings.iter().enumerate() {
        let found = run_task::find(change.tx, &change.organization_id, &binding.run_task_id).await;
        let name = field::reference(&format!("bindings[{index}].run_task_id"), found)?.name;
        let stage = binding.stage;
        if draft.bindings[..index]
            .iter()
            .any(|other| (&other.run_task_id, other.stage) == (&binding.run_task_id, stage))
        {
            return Err(Error::invalid(format!("bindings[{index}]: `{name}` is bound to {stage} twice")));
        }
        if let Some(last_stage) = draft.last_stage.filter(|last_stage| binding.enabled && *last_stage < stage) {
            return Err(Error::invalid(format!(
                "bindings[{index}]: `{name}` would never run, since {stage} comes after last_stage ({last_stage})"
            )));
        }
    }
    Ok(())
}

/// For an audit row: the bindings that it has gained and lost since `before`.
pub(crate) async fn binding_changes(
    draft: &Definition,
    change: &mut Change<'_>,
    before: &[WorkflowBinding],
) -> Result<Value> {
    let ids = Param::list(before.iter().chain(&draft.bindings).map(|binding| &binding.run_task_id));
    let name = change.namer(sql!("SELECT id, name FROM run_tasks"), ids).await?;
    let words = |bindings: &[WorkflowBinding]| -> Vec<_> {
        let one = |WorkflowBinding { run_task_id, stage, enforcement_level, priority, enabled, when }: &_| {
            let level = if *enabled { Enforcement::as_str(*enforcement_level) } else { "disabled" };
            let when = when.iter().map(|when| format!(" when {when}")).collect::<String>();
            format!("{} ({level} at {stage} priority {priority}{when})", name(run_task_id.as_str()))
        };
        bindings.iter().map(one).collect()
    };
    Ok(added_and_removed("bindings", &words(before), &words(&draft.bindings)))
}
