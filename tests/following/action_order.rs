//! Terraform lists the actions that a plan invokes in another order each time.

use crate::support::*;

/// Terraform 1.15 wrote both files, one after the other, for the same configuration.
#[tokio::test]
async fn two_plans_that_invoke_the_same_actions_have_one_fingerprint() {
    let database = Database::sqlite();
    let world = World::of_process(&database).await;
    let fingerprint = async |plan: &Value| {
        let run = world.start_with(json!({ "plan": plan, "source_digest": "one" })).await;
        world.run(&run).await.text("change_fingerprint").to_owned()
    };
    let (first, mut second) = (sample_json("actions-1.json"), sample_json("actions-2.json"));
    assert_ne!(first["action_invocations"], second["action_invocations"]);
    assert_eq!(fingerprint(&first).await, fingerprint(&second).await);

    for invocation in second["action_invocations"].as_array_mut().unwrap() {
        let place = &mut invocation["lifecycle_action_trigger"]["actions_list_index"];
        *place = (1 - place.as_u64().unwrap()).into();
    }
    assert_ne!(fingerprint(&first).await, fingerprint(&second).await);
}
