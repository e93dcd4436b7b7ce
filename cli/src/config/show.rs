//! Prints what an apply changed, or would.

use runtask_wire::{Action, AppliedConfig, Config, FieldChange, RecordChange, RunTaskSpec};

use crate::terminal::{Out, count, inert};

const OUT: Out = Out::Stdout;

pub(super) fn print(AppliedConfig { changes, omitted, schedules }: &AppliedConfig, dry_run: bool) {
    changes.iter().for_each(print_change);
    if !omitted.is_empty() {
        OUT.line("Not in the file, and kept without --prune:");
        omitted.iter().for_each(|place| OUT.line(format_args!("  {}", inert(place))));
    }
    for (place, schedule) in schedules {
        OUT.line(format_args!("\nBatches of {}", OUT.style().bold().apply_to(inert(place))));
        if schedule.stages.iter().all(|stage| stage.batches.is_empty()) {
            OUT.line("  none: every stage passes");
        }
        for (stage, batch) in
            schedule.stages.iter().flat_map(|stage| stage.batches.iter().map(|batch| (stage.stage, batch)))
        {
            let names = batch.bindings.iter().map(|binding| {
                let conditions = binding.conditions.iter().map(|condition| inert(&condition.when));
                let when = match (binding.conditions.is_empty(), conditions.collect::<Vec<_>>().join(" || ")) {
                    (true, _) => String::new(),
                    (false, when) if binding.is_conditional => format!(" when {when}"),
                    (false, when) => format!(" when {when}, else advisory"),
                };
                format!("{} ({}{when})", inert(&binding.run_task_name), binding.enforcement_level)
            });
            let names = names.collect::<Vec<_>>().join(", ");
            OUT.line(format_args!("  {stage} batch {} (priority {}): {names}", batch.index, batch.priority));
        }
    }
    OUT.line(match (changes.len(), dry_run) {
        (0, _) if schedules.is_empty() => "No changes.".to_owned(),
        (0, _) => "\nNo changes.".to_owned(),
        (changes, true) => format!("\nA dry run: {} would be made.", count(changes, "change")),
        (changes, false) => format!("\nMade {}.", count(changes, "change")),
    });
}

/// Whoever forgets `is_global`, or misspells a label, believes in a gate that no workspace has.
pub(crate) fn warn_of_unused_global_settings(config: &Config) {
    let settings = |task: &RunTaskSpec| {
        let reach = (task.global_when.clone(), task.global_labels.clone());
        (task.global_stages.clone(), task.global_enforcement_level, task.global_priority, reach)
    };
    for (name, task) in &config.run_tasks {
        if !task.is_global && settings(task) != settings(&RunTaskSpec::default()) {
            Out::Stderr.line(format_args!(
                "warning: run_tasks.{}: its global_* keys have no effect without is_global = true",
                inert(name)
            ));
        }
        let joins_none = !config.workspaces.values().any(|workspace| task.joins(&workspace.labels));
        if task.is_global && !config.workspaces.is_empty() && joins_none {
            Out::Stderr.line(format_args!(
                "warning: run_tasks.{}: no workspace of this file has all of its global_labels",
                inert(name)
            ));
        }
    }
}

fn print_change(RecordChange { record, action, fields }: &RecordChange) {
    let mark = match action {
        Action::Create => OUT.style().green().apply_to("+ create"),
        Action::Update => OUT.style().yellow().apply_to("~ update"),
        Action::Delete => OUT.style().red().apply_to("- delete"),
    };
    OUT.line(format_args!("{mark} {}", inert(record)));
    for FieldChange { field, before, after } in fields {
        let change = match action {
            Action::Update if *before == "***" => "changed".to_owned(),
            Action::Update => format!("{before} -> {after}"),
            Action::Create => after.to_string(),
            Action::Delete => format!("{before}, deleted with it"),
        };
        OUT.line(format_args!("    {field}: {}", inert(&change)));
    }
    if *action == Action::Create && record.starts_with("applications.") {
        OUT.line("    (its secret is not shown; rotate it to get one)");
    }
}
