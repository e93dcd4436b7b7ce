//! Taking in a plan with many instances of one module, of each of which an attribute is read.

use std::time::Instant;

use crate::load;
use crate::support::*;

fn plan(instances: usize) -> String {
    let address = |number| format!("module.app[{number}].thing.web");
    let change = |number| {
        let change =
            json!({ "actions": ["create"], "before": null, "after": { "size": 1 }, "after_unknown": { "id": true } });
        let module = format!("module.app[{number}]");
        json!({ "address": address(number), "module_address": module, "mode": "managed", "type": "thing", "change": change })
    };
    let read = |number| json!({ "resource": address(number), "attribute": ["size"] });
    let module =
        json!({ "resources": [{ "address": "thing.web", "expressions": { "size": { "constant_value": 1 } } }] });
    let plan = json!({
        "format_version": "1.2",
        "planned_values": {},
        "configuration": { "root_module": { "module_calls": { "app": { "module": module } } } },
        "resource_changes": (0..instances).map(change).collect::<Value>(),
        "relevant_attributes": (0..instances).map(read).collect::<Value>(),
    });
    plan.to_string()
}

pub(crate) async fn run() {
    load::heading(&["instances", "taking it in ms"]);
    let database = Database::sqlite();
    let world = World::of_process(&database).await;
    for instances in [5_000, 20_000] {
        let (run, plan) = (world.start_with(json!({ "through": null })).await, plan(instances));
        let started = Instant::now();
        world.admin.send("PUT", &format!("runs/{run}/plan"), plan).await.ok();
        println!("| {instances} | {} |", started.elapsed().as_millis());
    }
}
