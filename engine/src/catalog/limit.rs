//! The limit on the bindings of one stage, checked when the configuration changes.

use std::collections::{BTreeMap, HashMap};

use runtask_machine::id::{RunTaskId, WorkspaceId};
use runtask_machine::{Error, MAX_BINDINGS, Result, Stage};

use crate::identity::Change;

/// Checks one workspace, or all. Disabled bindings count, so that enabling one is never refused.
pub(crate) async fn check_stage_sizes(change: &mut Change<'_>, workspace_id: Option<&WorkspaceId>) -> Result<()> {
    let globals =
        sql!("SELECT id, global_stages FROM run_tasks WHERE organization_id = ? AND is_global", change.organization_id);
    let globals = change.tx.list(globals, |row| Ok((row.get("id")?, row.json("global_stages")?))).await?;
    let globals: HashMap<RunTaskId, Vec<Stage>> = globals.into_iter().collect();
    // The bindings of each global run task are counted apart: at its global stages they add no result.
    let own = sql!(
        "SELECT workspaces.name, stage, CASE WHEN is_global THEN run_task_id END AS global_id, COUNT(*) AS size
         FROM workspaces
         JOIN bindings ON bindings.workspace_id = workspaces.id
         JOIN run_tasks ON run_tasks.id = bindings.run_task_id
         WHERE workspaces.organization_id = ? AND deleted_at IS NULL",
        change.organization_id,
    );
    let own = own
        .and(workspace_id.map(|id| sql!("workspaces.id = ?", id)))
        .then(sql!("GROUP BY workspaces.name, stage, global_id"));
    let own = change.tx.list(own, |row| {
        Ok((
            row.get::<String>("name")?,
            row.get("stage")?,
            row.optional::<RunTaskId>("global_id")?,
            row.get::<u32>("size")?,
        ))
    });
    let mut sizes = BTreeMap::<_, u32>::new();
    for (name, stage, global_id, size) in own.await? {
        if !global_id.and_then(|id| globals.get(&id)).is_some_and(|stages| stages.contains(&stage)) {
            *sizes.entry((format!("the workspace `{name}`"), stage)).or_default() += size;
        }
    }
    let everywhere = Stage::ALL.iter().map(|stage| (("every workspace".to_owned(), *stage), 0));
    for ((place, stage), own) in everywhere.chain(sizes) {
        let size = own as usize + globals.values().filter(|stages| stages.contains(&stage)).count();
        if size > MAX_BINDINGS {
            return Err(Error::invalid(format!(
                "{stage} of {place} would have {size} bindings, global ones included; the limit is {MAX_BINDINGS}"
            )));
        }
    }
    Ok(())
}
