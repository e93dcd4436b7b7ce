use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::{Plan, arbitrary};

/// It creates `module.app["a"].thing.web[0]` from constants, and leaves `thing.old` alone.
fn plain() -> Value {
    let web = json!({ "actions": ["create"], "before": null, "after": { "size": 1 }, "after_unknown": { "id": true } });
    let old = json!({ "actions": ["no-op"], "before": { "id": "1" }, "after": { "id": "1" } });
    let block = json!({ "address": "thing.web", "expressions": { "size": { "constant_value": 1 } } });
    let provider =
        json!({ "name": "things", "expressions": { "region": { "constant_value": "north" }, "features": [{}] } });
    json!({
        "format_version": "1.2", "timestamp": "2030-01-01T00:00:00Z", "planned_values": {},
        "variables": { "mask": { "value": 32 } }, "prior_state": { "values": { "mask": 32 } },
        "resource_changes": [
            { "address": "module.app[\"a\"].thing.web[0]", "type": "thing", "name": "web", "change": web },
            { "address": "thing.old", "type": "thing", "name": "old", "change": old },
        ],
        "configuration": {
            "provider_config": { "things": provider },
            "root_module": { "module_calls": { "app": { "module": { "resources": [block] } } } },
        },
    })
}

const WEB: &str = "/resource_changes/0";
const BLOCK: &str = "/configuration/root_module/module_calls/app/module/resources/0";
const PROVIDER: &str = "/configuration/provider_config/things/expressions";

fn with(mut plan: Value, parent: &str, path: &str, value: Value) -> Value {
    *path.split('/').fold(plan.pointer_mut(parent).unwrap(), |within, name| &mut within[name]) = value;
    plan
}

fn essence_of_text(plan: String) -> (String, SourceNeed) {
    let (plan, mut written) = (Plan::read(plan.into()).unwrap(), Vec::new());
    let essence = Essence::of(&plan);
    essence.write(&mut |piece| written.extend_from_slice(piece));
    (written.escape_ascii().to_string(), essence.source)
}

fn essence(plan: &Value) -> (String, SourceNeed) {
    essence_of_text(plan.to_string())
}

fn provisioner(kind: &str, command: Value) -> Value {
    json!([{ "type": kind, "expressions": { "command": command } }])
}

#[test]
fn the_time_the_order_of_keys_and_what_is_not_touched_make_no_difference() {
    let same = [
        with(plain(), "", "timestamp", "2031-01-01T00:00:00Z".into()),
        with(plain(), "", "variables/mask/value", 0.into()),
        with(plain(), "/resource_changes/1", "address", "thing.other".into()),
        with(plain(), "", "relevant_attributes", json!([{ "resource": "thing.old", "attribute": ["id"] }])),
    ];
    same.iter().for_each(|plan| assert_eq!(essence(plan), essence(&plain()), "{plan}"));
    let swapped = format!("{:#}", plain()).replacen("\"size\": 1", "\"size\": 1, \"a\": 2", 9);
    assert_eq!(
        essence_of_text(swapped.clone()),
        essence_of_text(swapped.replace("\"size\": 1, \"a\": 2", "\"a\": 2, \"size\": 1"))
    );
}

#[test]
fn what_is_worked_out_at_apply_needs_the_source_and_takes_in_all_that_it_could_read() {
    let (reference, call) = (json!({ "references": ["thing.old.id"] }), json!({}));
    let web = json!([{ "resource": "module.app[\"a\"].thing.web", "attribute": ["id"] }]);
    let opaque = [
        with(plain(), BLOCK, "expressions/id", reference.clone()),
        with(plain(), BLOCK, "expressions/id", call.clone()),
        with(plain(), BLOCK, "expressions/id", json!([{ "a": { "constant_value": 1 }, "b": reference }])),
        with(plain(), BLOCK, "expressions/login", json!([{ "password_wo": reference }])),
        with(plain(), BLOCK, "provisioners", provisioner("local-exec", reference.clone())),
        with(plain(), BLOCK, "provisioners", provisioner("remote-exec", json!({ "constant_value": "true" }))),
        with(plain(), BLOCK, "address", "thing.elsewhere".into()),
        with(plain(), PROVIDER, "region", reference),
        with(plain(), PROVIDER, "assume_role", json!([{ "arn": call }])),
        with(plain(), WEB, "change/after_unknown/rules", json!([{ "range": true }])),
        with(plain(), "", "relevant_attributes", web),
        with(plain(), "", "output_changes/out", json!({ "actions": ["create"], "after_unknown": true })),
        with(plain(), "", "action_invocations", json!([{ "address": "action.a.b", "config_unknown": { "a": true } }])),
        with(plain(), "", "configuration", Value::Null),
    ];
    for plan in opaque {
        assert_eq!(essence(&plan).1, SourceNeed::Required, "{plan}");
        for (parent, input) in
            [("", "variables/mask/value"), ("", "prior_state/values/mask"), ("/resource_changes/1", "change/after/id")]
        {
            assert_ne!(essence(&with(plan.clone(), parent, input, 0.into())), essence(&plan), "{input} of {plan}");
        }
    }
    assert_eq!(essence(&plain()).1, SourceNeed::None);
    let constant = with(plain(), BLOCK, "provisioners", provisioner("local-exec", json!({ "constant_value": "true" })));
    assert_eq!(essence(&constant).1, SourceNeed::Helps);
}

/// Puts `value` somewhere that bears on an apply.
fn placed(place: usize, value: Value) -> Value {
    let text = Value::from(value.to_string());
    let constant = json!({ "constant_value": value });
    let (parent, path, value) = [
        (WEB, "change/after/size", value.clone()),
        (WEB, "change/before", json!({ "size": value })),
        (WEB, "change/after_unknown/other", json!({ value.to_string(): true })),
        (WEB, "change/actions", json!([text])),
        (WEB, "change/importing", json!({ "id": text })),
        (WEB, "address", text.clone()),
        (WEB, "deposed", text.clone()),
        (WEB, "provider_name", text.clone()),
        ("/resource_changes/1", "previous_address", text.clone()),
        ("/resource_changes/1", "change/importing", json!({ "id": text })),
        (BLOCK, "provisioners", provisioner("local-exec", constant.clone())),
        (BLOCK, "provider_config_key", text.clone()),
        (BLOCK, "expressions/password_wo", constant.clone()),
        (PROVIDER, "region", constant),
        ("", "output_changes/out", json!({ "actions": ["create"], "after": value, "after_sensitive": true })),
        ("", "action_invocations", json!([{ "address": "action.a.b", "config_values": { "a": value } }])),
        ("", "section_of_the_future", json!([value])),
    ]
    .into_iter()
    .nth(place)
    .unwrap();
    with(plain(), parent, path, value)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1_000, ..arbitrary::seeded() })]

    #[test]
    fn any_change_to_what_a_plan_would_do_changes_its_essence(
        places in [0..17usize, 0..17usize],
        values in prop::array::uniform2(arbitrary::json(&["a", "constant_value", "references"])),
    ) {
        let plans = [plain(), placed(places[0], values[0].clone()), placed(places[0], values[1].clone()), placed(places[1], values[0].clone())];
        for (one, other) in plans.iter().flat_map(|one| plans.iter().map(move |other| (one, other))) {
            prop_assert_eq!(essence(one) == essence(other), one == other, "{} and {}", one, other);
        }
    }
}

fn invocation(resource: &str, place: usize, action: &str) -> Value {
    let trigger = json!({
        "triggering_resource_address": resource, "action_trigger_event": "AfterCreate",
        "action_trigger_block_index": 0, "actions_list_index": place,
    });
    json!({ "address": action, "lifecycle_action_trigger": trigger })
}

#[test]
fn the_order_in_which_actions_are_invoked_counts_and_the_order_in_which_they_are_listed_does_not() {
    let by_command = |address: &str| json!({ "address": address, "invoke_action_trigger": {} });
    let [stop, start, other] =
        [("t.a", 0, "stop"), ("t.a", 1, "start"), ("t.b", 0, "stop")].map(|(a, b, c)| invocation(a, b, c));
    for section in ["action_invocations", "deferred_action_invocations"] {
        let of = |listed: &[&Value]| {
            let item = |one: &&Value| {
                if section == "action_invocations" { json!(one) } else { json!({ "action_invocation": one }) }
            };
            essence(&with(plain(), "", section, listed.iter().map(item).collect()))
        };
        assert_eq!(of(&[&stop, &start, &other]), of(&[&other, &start, &stop]));
        assert_eq!(of(&[&by_command("a"), &by_command("b")]), of(&[&by_command("b"), &by_command("a")]));
        assert_ne!(of(&[&stop, &start]), of(&[&invocation("t.a", 1, "stop"), &invocation("t.a", 0, "start")]));
        assert_ne!(of(&[&stop, &stop]), of(&[&stop]));
        // With no trigger that is understood, the list is all that tells their order.
        let [first, second] = ["a", "b"].map(|address| json!({ "address": address }));
        assert_ne!(of(&[&first, &second]), of(&[&second, &first]));
    }
}

/// `count` instances of the module, each of which reads `attribute` of its own resource.
fn with_instances(count: usize, attribute: &str) -> Value {
    let (web, address) = (plain().pointer(WEB).unwrap().clone(), |at| format!("module.app[{at}].thing.web"));
    let changes = (0..count).map(|at| with(web.clone(), "", "address", address(at).into()));
    let read = (0..count).map(|at| json!({ "resource": address(at), "attribute": [attribute] }));
    with(with(plain(), "", "resource_changes", changes.collect()), "", "relevant_attributes", read.collect())
}

#[test]
fn twenty_thousand_instances_of_a_module_need_the_source_only_if_they_read_what_is_not_known() {
    let need = |count, attribute| {
        Essence::of(&Plan::read(with_instances(count, attribute).to_string().into()).unwrap()).source
    };
    assert_eq!([need(20_000, "size"), need(20, "id")], [SourceNeed::None, SourceNeed::Required]);
}

#[test]
fn a_long_block_is_not_hashed_again_for_each_of_many_instances_and_still_counts() {
    let with_command = |end: &str| {
        let command = json!({ "constant_value": "x".repeat(100_000) + end });
        with(with_instances(1_000, "size"), BLOCK, "provisioners", provisioner("local-exec", command))
    };
    let (one, other) = (essence(&with_command("a")).0, essence(&with_command("b")).0);
    assert!(one != other && one.len() < 2 * with_command("a").to_string().len());
}
