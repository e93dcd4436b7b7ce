use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

const HIDDEN: &str = PLACEHOLDER;

pub(super) fn redacted(document: &Value) -> Value {
    let text = document.to_string();
    serde_json::from_str(&redact(&text, []).unwrap().map_or(text, |redaction| redaction.redacted)).unwrap()
}

/// What becomes of `elsewhere`, which is not marked, in a plan that marks `secret`.
pub(super) fn beside(secret: Value, elsewhere: Value) -> Value {
    let change = json!({ "actions": ["create"], "after": { "marked": secret, "other": elsewhere }, "after_sensitive": { "marked": true } });
    let after = redacted(&json!({ "resource_changes": [{ "address": "a.b", "change": change }] }))["resource_changes"]
        [0]["change"]["after"]
        .take();
    assert_eq!(after["marked"], HIDDEN);
    after["other"].clone()
}

#[test]
fn a_secret_goes_wherever_else_it_stands() {
    let secret = "p@ss<w\"ord>/9 x";
    let cases = [
        (json!(secret), json!(HIDDEN)),
        (json!([format!("db://u:{secret}@host{secret}")]), json!([format!("db://u:{HIDDEN}@host{HIDDEN}")])),
        (json!({ secret: 1 }), json!({ HIDDEN: 1 })),
        (json!(r#"{"p":"p@ss\u003cw\"ord\u003e/9 x"}"#), json!(format!(r#"{{"p":"{HIDDEN}"}}"#))),
        (json!("?p=p%40ss%3Cw%22ord%3E%2F9+x&q"), json!(format!("?p={HIDDEN}&q"))),
        (json!("cEBzczx3Im9yZD4vOSB4"), json!(HIDDEN)),
    ];
    for (elsewhere, expected) in cases {
        assert_eq!(beside(json!(secret), elsewhere), expected);
    }
    assert_eq!(
        beside(json!({ "Key-77-of-a-map": 1, "DATABASE_URL": 1 }), json!({ "Key-77-of-a-map": "DATABASE_URL" })),
        json!({ HIDDEN: "DATABASE_URL" })
    );
    assert_eq!(beside(json!({ "deep": ["in-a-list\n"] }), json!("x in-a-list")), format!("x {HIDDEN}"));
    assert_eq!(
        beside(json!(48_151_623), json!([48_151_623, "pin 48151623", 148_151_623])),
        json!([HIDDEN, format!("pin {HIDDEN}"), 148_151_623])
    );
}

#[test]
fn a_variable_that_alone_feeds_a_secret_is_one_and_the_rest_of_it_is_not() {
    let refers = |references: &[&str]| json!({ "references": references });
    let module = json!({ "variables": { "s": { "sensitive": true }, "mixed": { "sensitive": true } } });
    let inputs =
        json!({ "s": refers(&["var.db[0].pw", "var.db[0]", "var.db"]), "mixed": refers(&["var.host", "var.db"]) });
    let plan = redacted(&json!({
        "variables": {
            "db": { "value": [{ "pw": "first-secret", "name": "orders-db" }] },
            "host": { "value": "db.internal" },
            "do_token": { "value": "second-secret" },
            "dbpw": { "value": "third-secret" },
        },
        "configuration": {
            "provider_config": { "p": { "expressions": { "token": refers(&["var.do_token"]) } } },
            "root_module": {
                "module_calls": { "m": { "expressions": inputs, "module": module } },
                "resources": [{ "type": "t", "name": "n", "expressions": { "password_wo": refers(&["var.dbpw"]) } }],
                "variables": { "do_token": { "default": "fourth-secret" } },
            },
        },
    }));
    let values = ["db", "host", "do_token", "dbpw"].map(|name| &plan["variables"][name]["value"]);
    assert_eq!(json!(values), json!([[{ "pw": HIDDEN, "name": "orders-db" }], "db.internal", HIDDEN, HIDDEN]));
    assert_eq!(plan["configuration"]["root_module"]["variables"]["do_token"]["default"], HIDDEN);
}

#[test]
fn what_feeds_an_unmarked_secret_is_followed_through_modules_and_nested_blocks() {
    let refers = |name: &str| json!({ "references": [format!("var.{name}")] });
    let constant = |value: Value| json!({ "constant_value": value });
    let parameter =
        json!({ "resources": [{ "type": "t", "name": "n", "expressions": { "value_wo": refers("value") } }] });
    let passes_on = json!({ "module_calls": { "inner": { "expressions": { "it": refers("it") }, "module": {} } } });
    let nested = json!({
        "check": [{ "auth": [{ "password_wo": refers("nested_password") }] }],
        "params": constant(json!({ "key_wo": "leak-1", "port": "kept-1" })),
    });
    let names = ["db_password", "nested_password", "gcp_creds", "do_token", "github_pat", "project"];
    let value = |name: &str| if name == "project" { "billing-prod".to_owned() } else { format!("leak-of-{name}") };
    let plan = redacted(&json!({
        "variables": Value::from_iter(names.map(|name| (name, json!({ "value": value(name) })))),
        "resource_changes": [{ "change": { "after": { "copies": names[..4].iter().map(|name| value(name)).collect::<Vec<_>>(), "project": "billing-prod" } } }],
        "configuration": {
            "provider_config": {
                "a": { "expressions": { "credentials": refers("gcp_creds"), "token": refers("github_pat"), "client_token": constant(json!("leak-2")) } },
                "b": { "expressions": { "credentials": refers("project"), "login": constant(json!({ "password": "leak-3" })), "skip_secret_check": constant(json!(true)) } },
                "module.outer.module.inner:c": { "module_address": "module.outer.module.inner", "expressions": { "token": refers("it") } },
            },
            "root_module": {
                "resources": [{ "type": "t", "name": "n", "expressions": nested }],
                "module_calls": {
                    "fed": { "expressions": { "value": refers("db_password") }, "module": parameter },
                    "typed": { "expressions": { "value": constant(json!("leak-4")) }, "module": parameter },
                    "outer": { "expressions": { "it": refers("do_token") }, "module": passes_on },
                },
            },
        },
    }));
    assert!(!plan.to_string().contains("leak") && plan.to_string().contains("kept-1"), "{plan:#}");
    // It may only help to find the credential, so it stays in the resources that a scanner judges.
    assert_eq!(plan["resource_changes"][0]["change"]["after"]["project"], "billing-prod");
    assert_eq!(plan["variables"]["project"]["value"], HIDDEN);
    assert_eq!(
        plan["configuration"]["provider_config"]["b"]["expressions"]["skip_secret_check"],
        constant(json!(true))
    );
}

#[test]
fn what_only_stands_near_a_secret_stays_in_the_resources() {
    let refers = |name: &str| json!({ "references": [format!("var.{name}")] });
    let after = |password: &str| json!({ "bucket": "billing-prod-logs", "cidr": "10.0.0.0/8", "team": "platform-team", "url": format!("u:{password}@h") });
    let plan = redacted(&json!({
        "variables": {
            "project": { "value": "billing-prod" }, "purge": { "value": true }, "stage": { "value": "canary" },
            "db_connection": { "value": { "cidr": "10.0.0.0/8", "password": "correct-horse" } },
        },
        "resource_changes": [{ "change": { "after": after("correct-horse") } }],
        "configuration": {
            "provider_config": {
                "module.m:p": { "module_address": "module.m", "expressions": { "credentials": refers("credentials") } },
                "q": { "expressions": {
                    "tags": { "constant_value": { "secret_owner": "platform-team" } },
                    "use_token": refers("purge"), "purge_secrets_on_destroy": refers("stage"),
                } },
            },
            "root_module": {
                "module_calls": { "m": { "expressions": { "credentials": refers("project") }, "module": {} } },
                "resources": [{ "expressions": { "secret_string_wo": refers("db_connection") } }],
            },
        },
    }));
    assert_eq!(plan["resource_changes"][0]["change"]["after"], after(HIDDEN));
    assert_eq!(
        json!([plan["variables"]["purge"]["value"], plan["variables"]["stage"]["value"]]),
        json!([true, "canary"])
    );

    let state = |secret: &str| json!({ "resources": [{ "instances": [{ "attributes": { "ref": { "secret": secret }, "name": "orders-db" } }] }] });
    assert_eq!(redacted(&state("orders-db")), state(HIDDEN));
}

#[test]
fn what_is_marked_goes_everywhere_whatever_else_its_name_says_of_it() {
    let words = (b'a'..=b'z').map(|letter| format!("purplecat{}", char::from(letter)));
    let instances = words.map(|word| {
        let attributes = json!({ "token": word, "url": format!("db://u:{word}@h") });
        json!({ "attributes": attributes, "index_key": 0, "sensitive_attributes": [[{ "type": "get_attr", "value": "token" }]] })
    });
    let state = redacted(&json!({ "version": 4, "resources": [{ "instances": Value::from_iter(instances) }] }));
    assert!(!state.to_string().contains("purple"), "{state:#}");
}

#[test]
fn a_secret_inside_what_is_hidden_whole_goes_everywhere() {
    let plan = redacted(&json!({
        "variables": { "db": { "value": { "pw": "correct-horse" } }, "url": { "value": "db://u:correct-horse@h" } },
        "configuration": { "provider_config": { "p": { "expressions": {
            "credentials": { "references": ["var.db"] }, "password": { "references": ["var.db.pw", "var.db"] },
        } } } },
    }));
    assert_eq!(
        plan["variables"],
        json!({ "db": { "value": HIDDEN }, "url": { "value": format!("db://u:{HIDDEN}@h") } })
    );
}

#[test]
fn a_state_file_that_marks_nothing_loses_what_is_named_like_a_credential() {
    let attributes = |secret: &str| {
        json!({
            "password": secret, "url": format!("db://u:{secret}@h"), "auth": [{ "client_secret": secret }],
            "token": "", "get_password": true, "secret_id": "arn-of-it", "cpu_credentials": "unlimited",
            "creation_token": "billing-api", "units": { "access_token": if secret == HIDDEN { HIDDEN } else { "minutes" } }, "every": "5 minutes",
        })
    };
    let state = |secret| {
        let of_vault = json!({ "type": "vault_login", "instances": [{ "attributes": { "client_token": if secret == HIDDEN { HIDDEN } else { "hvs.x9" } } }] });
        json!({ "version": 4, "resources": [{ "type": "aws_it", "instances": [{ "attributes": attributes(secret) }] }, of_vault] })
    };
    for secret in ["correct-horse", "correcthorse", "correct-horse-42"] {
        assert_eq!(redacted(&state(secret)), state(HIDDEN));
    }
}

#[test]
fn a_secret_inside_a_longer_base64_text_goes_at_any_offset() {
    use base64::prelude::*;
    for prefix in ["", "a", "ab"] {
        let encoded = BASE64_STANDARD.encode(format!("export KEY={prefix}correct-horse-battery; run"));
        assert!(beside(json!("correct-horse-battery"), json!(encoded)).as_str().unwrap().contains(HIDDEN));
    }
}

#[test]
fn a_short_value_is_hidden_where_it_is_marked_and_nowhere_else() {
    let ordinary =
        json!({ "on": true, "count": 1, "port": 5432, "name": "app", "text": "1 app is true in production" });
    for secret in [json!(true), json!(1), json!("1"), json!(5432), json!("app"), json!("true"), json!("")] {
        assert_eq!(beside(secret, ordinary.clone()), ordinary);
    }
    assert_eq!(beside(json!("s3cr3t"), json!("u:s3cr3t@h as3cr3tb")), format!("u:{HIDDEN}@h as3cr3tb"));
}

/// The resources that keep `value`, which each holds unmarked, where `t.own` marks it and takes it from `origin`.
fn keepers(value: &str, origin: &[&str]) -> Vec<String> {
    let refers = |references: &[&str]| json!({ "references": references });
    let resource = |name: &str, copy: Value| json!({ "address": format!("t.{name}"), "type": "t", "name": name, "expressions": { "copy": copy } });
    let mut own = resource("own", json!({}));
    own["expressions"]["marked"] = refers(origin);
    let mut each = resource("each", refers(&["each.value"]));
    each["for_each_expression"] = refers(&["t.own"]);
    let mut tagged = resource("tagged", json!({}));
    tagged["provider_config_key"] = json!("p");
    let module = json!({
        "variables": { "given": {} }, "outputs": { "out": { "expression": refers(&["var.given"]) } },
        "resources": [resource("inner", refers(&["var.given"])), resource("aside", json!({}))],
    });
    let resources = [
        own,
        each,
        tagged,
        resource("child", refers(&["t.own[0].marked", "t.own"])),
        resource("grandchild", json!([{ "nested": refers(&["t.child.copy"]) }])),
        resource("after_module", refers(&["module.m.out", "module.m"])),
        resource("local", refers(&["local.it"])),
        resource("sibling", refers(&["var.source"])),
        resource("other_variable", refers(&["var.other"])),
        resource("literal", json!({ "constant_value": value })),
        resource("dynamic", json!({})),
        resource("once_a_child", json!({})),
    ];
    let mut addresses: Vec<_> = resources.iter().map(|resource| resource["address"].as_str().unwrap()).collect();
    addresses.extend([r#"module.m["a]"].t.inner[0]"#, r#"module.m["a]"].t.aside"#, "t.removed"]);
    let change = |address: &&str| {
        let blocks = if *address == "t.dynamic" { json!([{}]) } else { json!([]) };
        let after =
            json!({ "copy": format!("in {value}"), "marked": (*address == "t.own").then_some(value), "rule": blocks });
        json!({ "address": address, "type": "t", "name": &address[2..], "change": { "after": after, "after_sensitive": { "marked": *address == "t.own" } } })
    };
    let plan = redacted(&json!({
        "resource_changes": addresses.iter().map(change).collect::<Vec<_>>(),
        "prior_state": { "values": { "root_module": { "resources": [{ "address": "t.once_a_child", "depends_on": ["t.own"] }] } } },
        "configuration": {
            "provider_config": { "p": { "expressions": { "default_tags": refers(&["t.own.marked"]) } } },
            "root_module": {
                "variables": { "source": {}, "other": {} }, "resources": resources,
                "module_calls": { "m": { "expressions": { "given": refers(&["t.own.marked"]) }, "module": module } },
            },
        },
    }));
    let changes = plan["resource_changes"].as_array().unwrap().iter();
    let kept = changes.filter(|resource| resource["change"]["after"]["copy"] != format!("in {HIDDEN}"));
    kept.map(|resource| resource["address"].as_str().unwrap().replace(r#"["a]"]"#, "")).collect()
}

#[test]
fn an_ordinary_value_stays_only_where_the_configuration_shows_that_it_cannot_have_come_from_the_marked_one() {
    for value in ["production", "0.0.0.0/0", "eu-west-1", "nodejs18.x", "sensitive"] {
        assert_eq!(keepers(value, &[]), ["t.sibling", "t.other_variable", "t.literal", "module.m.t.aside"], "{value}");
        assert_eq!(keepers(value, &["var.source"]), ["t.other_variable", "t.literal", "module.m.t.aside"]);
        assert_eq!(keepers(value, &["local.it"]), ["t.literal", "module.m.t.aside"]);
        // With no configuration, nothing can be told.
        assert_eq!(beside(json!(value), json!(value)), HIDDEN);
    }
    assert_eq!(keepers("hunter2", &[]), [""; 0]);
}

#[test]
fn what_is_hidden_in_a_resource_that_will_be_written_is_named_unless_it_is_a_plain_credential() {
    let hidden = |changes: Vec<(&str, Value, Value)>| {
        let change = |(index, (action, after, marks)): (usize, _)| json!({ "address": format!("aws_it.r{index}"), "type": "aws_it", "change": { "actions": [action], "after": after, "after_sensitive": marks } });
        let plan = json!({ "format_version": "1.2", "resource_changes": changes.into_iter().enumerate().map(change).collect::<Vec<_>>() });
        let plan = crate::Plan::read(plan.to_string().into()).unwrap();
        hidden_values(plan.as_json(), &plan.redact(Vec::new(), &mut |_| {}).unwrap().unwrap().redacted).unwrap()
    };
    let credentials = json!({ "password": "hunter2", "env": [{ "DB_PASSWORD": "hunter2", "port": 1 }] });
    assert_eq!(hidden(vec![("create", credentials, json!({ "password": true }))]), None);
    let found = hidden(vec![
        ("create", json!({ "password": "hunter2", "user_data": "run hunter2" }), json!({ "password": true })),
        ("update", json!({ "secret_string": "{\"a\":1}", "token": { "a": "b" }, "public": true }), json!(true)),
        (
            "update",
            json!({ "secret_string": "{\"a\":1}", "cpu_credentials": "max" }),
            json!({ "secret_string": true, "cpu_credentials": true }),
        ),
        ("no-op", json!({ "policy": "x" }), json!({ "policy": true })),
    ]);
    let paths = "r0.user_data r1.public r1.secret_string r1.token r2.cpu_credentials r2.secret_string";
    assert_eq!(found.unwrap().paths, paths.split(' ').map(|path| format!("aws_it.{path}")).collect::<Vec<_>>());
    let many = hidden(vec![("create", json!({ "policy": "x" }), json!({ "policy": true })); 25]).unwrap();
    assert_eq!((many.count, many.paths.len()), (25, 20));
}

#[test]
fn calling_the_plans_own_words_secret_hides_nothing_from_a_scanner() {
    let words = json!(["resource_changes", "aws_security_group", "cidr_blocks", "aws_security_group.open"]);
    let change = json!({ "actions": ["create"], "after": { "ipv6_cidr_blocks": ["::/0"] } });
    let resources = json!([{ "address": "aws_security_group.open", "type": "aws_security_group", "change": change }]);
    let plan = json!({ "resource_changes": resources, "outputs": { "trick": { "sensitive": true, "value": words } } });
    assert_eq!(redacted(&plan)["resource_changes"], resources);
}

#[test]
fn marks_are_followed_in_every_section() {
    // Too short to be found by value: only its marks can hide it.
    let change = json!({ "actions": ["update"], "before": { "k": ["a", "pw"] }, "after": { "k": ["b", "pw"], "n": null }, "after_sensitive": { "k": [false, true], "n": true } });
    let resource = json!({ "address": "t.r", "type": "t", "name": "r", "change": change });
    let values = json!({
        "outputs": { "o": { "sensitive": true, "value": { "pw": "pw" } } },
        "root_module": { "child_modules": [{ "child_modules": [{ "resources": [{ "values": { "k": "pw" }, "sensitive_values": { "k": true } }] }] }] },
    });
    let constant = json!({ "constant_value": "pw" });
    let inner = json!({
        "variables": { "v": { "sensitive": true, "default": "pw" } },
        "outputs": { "o": { "sensitive": true, "expression": constant } },
        "resources": [{ "type": "t", "name": "r", "expressions": { "k": { "constant_value": ["b", "pw"] }, "password_wo": constant } }],
    });
    let plan = json!({
        "variables": { "v": { "value": "pw" }, "plain": { "value": "kept" }, "feeds": { "value": "pw" } },
        "resource_changes": [resource], "resource_drift": [resource], "deferred_changes": [{ "resource_change": resource }],
        "output_changes": { "o": { "before": "pw", "after": "pw", "before_sensitive": true, "after_sensitive": false } },
        "planned_values": values, "prior_state": { "values": values },
        "configuration": {
            "provider_config": { "p": { "expressions": { "secret_key": constant, "auth": [{ "token": constant }] } } },
            "root_module": {
                "variables": { "v": { "sensitive": true }, "feeds": { "default": "pw" } },
                "module_calls": { "c": { "expressions": { "v": { "references": ["var.feeds"] } }, "module": inner }, "a": { "module": { "module_calls": { "b": { "expressions": { "v": constant }, "module": inner } } } } },
            },
        },
    });
    let shown = redacted(&plan);
    assert!(!shown.to_string().contains("\"pw\""), "{shown:#}");
    assert_eq!(shown["resource_drift"][0]["change"]["after"], json!({ "k": ["b", HIDDEN], "n": null }));
    assert_eq!(shown["variables"]["plain"]["value"], "kept");
}

#[test]
fn the_paths_of_a_state_file_are_followed() {
    let attr = |name: &str| json!({ "type": "get_attr", "value": name });
    let index = |key: Value| json!({ "type": "index", "value": { "value": key, "type": "string" } });
    let attributes = json!({ "id": "kept", "list": ["a", "pw"], "set": [{ "k": "pw" }], "open": { "value": { "k": "pw", "j": "b" }, "type": "object" } });
    let paths = json!([
        [attr("list"), index(json!(1))],
        [attr("set"), index(json!({ "k": 1 })), attr("k")],
        [attr("open"), attr("k")]
    ]);
    let state = json!({ "version": 4, "resources": [{ "instances": [{ "attributes": attributes, "sensitive_attributes": paths, "private": "cHc=" }] }] });
    let instance = redacted(&state)["resources"][0]["instances"][0].take();
    let expected = json!({ "id": "kept", "list": ["a", HIDDEN], "set": HIDDEN, "open": { "value": { "k": HIDDEN, "j": "b" }, "type": "object" } });
    assert_eq!((&instance["attributes"], &instance["private"]), (&expected, &json!(HIDDEN)));
}

#[test]
fn overlapping_long_and_cut_secrets_leave_nothing_behind() {
    let long = "0123456789abcdef".repeat(40);
    let secrets = Secrets::new(&["first-shared", "shared-second", "first-shared-and-longer", &long].map(str::to_owned));
    assert_eq!(secrets.scrub("é first-shared-second é"), format!("é {HIDDEN} é"));
    assert_eq!(secrets.scrub("first-shared-and-other"), format!("{HIDDEN}-and-other"));
    assert_eq!(secrets.scrub(&format!("key {}!", &long[..300])), format!("key {HIDDEN}!"));
    assert_eq!(shorten_between_words("the reply began shared-second and so on", 28), "the reply began …");
    // Else a run task could find a secret letter by letter.
    assert_eq!(secrets.scrub("shared-se… shared-se"), "shared-se… shared-se");
}

fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        "\\PC{0,12}".prop_map(Value::from)
    ];
    leaf.prop_recursive(4, 24, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::btree_map("[a-c0-2]|value|type", inner, 0..4)
                .prop_map(|members| members.into_iter().collect()),
        ]
    })
}

proptest! {
    #![proptest_config(crate::arbitrary::seeded())]

    #[test]
    fn a_marked_secret_is_nowhere_in_the_result_and_the_rest_is_untouched(
        secret in "Zq[a-zA-Z0-9\"\\\\<é𝄞 ]{6,20}7",
        (before, after) in ("\\PC{0,8}", "\\PC{0,8}"),
        ordinary in any_json(),
    ) {
        let shown = beside(json!(secret), json!({ "copy": format!("{before}{secret}{after}"), "rest": ordinary }));
        prop_assert_eq!(shown, json!({ "copy": format!("{before}{HIDDEN}{after}"), "rest": ordinary }));
    }

    #[test]
    fn a_section_that_is_passed_on_is_redacted_as_if_it_were_kept(value in any_json(), mask in any_json(), order in 0..4usize) {
        let resource = json!({ "address": "a.b", "values": { "v": value, "key": "Plum-Tree-41" }, "sensitive_values": { "v": mask, "key": true } });
        let mut sections = [
            ("planned_values", json!({ "root_module": { "resources": [resource] } })),
            ("prior_state", value),
            ("format_version", json!("1.2")),
            ("other", json!("a copy of Plum-Tree-41")),
        ];
        sections.rotate_left(order);
        let document = format!("{{{}}}", sections.map(|(name, section)| format!(r#""{name}":{section}"#)).join(","));
        let (whole, mut written) = (redact(&document, []).unwrap().unwrap(), String::new());
        let passed_on = ["planned_values", "prior_state"];
        let kept = redact_into(&document, [], &passed_on, &mut |piece| written += piece).unwrap().unwrap();
        prop_assert!(!written.contains("Plum"));
        prop_assert_eq!((&written, kept.secrets), (&whole.redacted, whole.secrets));
        let mut expected: Value = serde_json::from_str(&written).unwrap();
        passed_on.iter().for_each(|section| expected[section] = Value::Null);
        prop_assert_eq!(serde_json::from_str::<Value>(&kept.redacted).unwrap(), expected);
    }

    #[test]
    fn any_value_under_any_mask_gives_valid_json_with_the_same_address_and_actions(value in any_json(), mask in any_json()) {
        let change = json!({ "actions": ["update"], "before": value, "after": mask, "before_sensitive": mask, "after_sensitive": value });
        let state = json!([{ "instances": [{ "attributes": value, "sensitive_attributes": mask }] }]);
        let shown = redacted(&json!({ "resource_changes": [{ "address": "a.b", "change": change }], "resources": state, "configuration": value }));
        prop_assert_eq!(&shown["resource_changes"][0]["address"], "a.b");
        prop_assert_eq!(&shown["resource_changes"][0]["change"]["actions"], &json!(["update"]));
    }
}
