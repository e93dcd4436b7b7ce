//! Waivers up to their limit: applying and exporting the file, and a run that uses them all.

use std::time::Instant;

use crate::load;
use crate::support::*;

const POLICY: &str = "\
[run_tasks.guardrails]\nkind = 'policy'\nrules = [{ id = 'any', for_each = 'change', deny = 'true' }]
[workspaces.app]\nbindings = [{ run_task = 'guardrails', enforcement_level = 'mandatory' }]\n";

pub(crate) async fn run() {
    load::heading(&["waivers", "dry run ms", "apply ms", "export ms", "run ms", "prune ms"]);
    let expires_at = (chrono::Utc::now() + chrono::TimeDelta::days(30)).to_rfc3339();
    for count in [1_250, 5_000] {
        let (database, file) = (Database::sqlite(), tempfile::NamedTempFile::new().unwrap());
        let (world, path) = (World::of_process(&database).await, file.path().to_str().unwrap());
        let waiver = |number| {
            format!(
                "[[waivers]]\nrun_task = 'guardrails'\noutcome_id = 'any'\nresource = 'thing.n{number}'\n\
                 reason = 'known'\nexpires_at = {expires_at}\n"
            )
        };
        let change = |number| {
            let change = json!({ "actions": ["create"], "before": null, "after": {} });
            json!({ "address": format!("thing.n{number}"), "mode": "managed", "type": "thing", "change": change })
        };
        let timed = async |args: &[&str]| {
            let started = Instant::now();
            world.admin.cli(args).await.exited(0);
            started.elapsed().as_millis()
        };
        std::fs::write(path, POLICY.to_owned() + &(0..count).map(waiver).collect::<String>()).unwrap();
        let dry_run = timed(&["config", "apply", path, "--dry-run"]).await;
        let (apply, export) = (timed(&["config", "apply", path]).await, timed(&["config", "export"]).await);
        let changes: Value = (0..count).map(change).collect();
        let plan = json!({ "format_version": "1.2", "planned_values": {}, "resource_changes": changes });
        std::fs::write(path, plan.to_string()).unwrap();
        let run = timed(&["gate", "post_plan", "--workspace", "app", "--plan", path]).await;
        std::fs::write(path, POLICY).unwrap();
        let prune = timed(&["config", "apply", path, "--prune"]).await;
        println!("| {count} | {dry_run} | {apply} | {export} | {run} | {prune} |");
    }
}
