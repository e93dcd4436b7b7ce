//! Secrets that Terraform marks only in another form or in another section, or not at all.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::tests::{beside, redacted};
use super::*;

const HIDDEN: &str = PLACEHOLDER;

fn constant(value: impl Into<Value>) -> Value {
    json!({ "constant_value": value.into() })
}

fn refers(references: &[&str]) -> Value {
    json!({ "references": references })
}

#[test]
fn the_credentials_in_a_sensitive_document_go_everywhere_however_it_is_laid_out() {
    let documents = [
        "\"db\":\n  \"password\": \"correct horse\"\n",
        "db: {user: app, password: 'correct horse'} # the database",
        "a: &a 1\nb: *a\nc: [x]\n---\nadminPassword: >-\n  correct\n  horse\n",
        "env:\n- name: DB_PASS\n  value: \"correct\\x20\\\n    horse\"\n",
        "files:\n  app.json: |\n    {\"api-key\": [\"correct horse\"]}\n",
        "password: correct horse\n\t{{ this is not: YAML",
        "{\n  \"env\": [{\"value\": \"correct\\u0020horse\", \"name\": \"API_TOKEN\"}]\n}",
        r#"{"config":"{\"client_secret\":\"correct horse\"}"}"#,
        "#!/bin/sh\nexport DB_PASSWORD='correct horse' # set\nrun",
        "[db]\npassword = \"correct horse\"\n",
        "Server=db;Password=correct horse;Port=1",
    ];
    for document in documents {
        assert_eq!(beside(json!(document), json!("is correct horse!")), format!("is {HIDDEN}!"), "{document}");
    }
    assert_eq!(beside(json!("url: db://app:tiger-lily@db/orders"), json!("tiger-lily")), HIDDEN);

    let plan = json!({ "other": "is correct horse!" }).to_string();
    assert!(!redact(&plan, [documents[0].to_owned()]).unwrap().unwrap().redacted.contains("horse"));
    assert_eq!(Secrets::of_values(&[documents[0].to_owned()]).scrub("correct horse"), HIDDEN);
}

#[test]
fn the_ordinary_leaves_of_a_sensitive_document_stay_in_other_values() {
    let document = json!({
        "Version": "2012-10-17", "Action": ["s3:GetObject", "ec2:DescribeSecurityGroupRules"], "cidr": "0.0.0.0/0",
        "Resource": "arn:aws:s3:::Logs-2024/*", "image": "nginx:1.25.3", "host": "db-01.example.com", "tier": "production",
        "existingSecret": "orders-db-credentials", "secretKey": "postgres-password", "token": "${TOKEN}",
        "size": "db.t3.micro", "note": "Made on 3 May", "bypass": "AzureServices",
    });
    assert_eq!(beside(json!(document.to_string()), document.clone()), document);
}

#[test]
fn a_leaf_that_only_looks_like_a_token_goes_only_from_what_the_provider_fills_in_beside_it() {
    let script = "PW=Larch-7781-x\nLICENCE=Walnut-2291\nTLS=ELBSecurityPolicy-2016-08\nSG=sg-0a1b2c3d4e5f\n\
        ROLE=AmazonS3FullAccess\nDB_SECRET=arn:aws:secretsmanager:eu-west-1:1:secret:*\nENGINE_PIN=5.7.44";
    let ordinary = json!([
        "ELBSecurityPolicy-2016-08",
        "sg-0a1b2c3d4e5f",
        "arn:aws:iam::aws:policy/AmazonS3FullAccess",
        "arn:aws:secretsmanager:eu-west-1:1:secret:*",
        "5.7.44",
    ]);
    let plan = |script: &str, note: &str, password: &str| {
        let after = json!({ "user_data": script, "set": ordinary, "note": note, "groups": ["sg-0a1b2c3d4e5f"] });
        json!({
            "resource_changes": [
                { "address": "t.own", "change": { "after": after, "after_sensitive": { "user_data": true } } },
                { "address": "t.other", "change": { "after": { "same": ordinary, "copy": password } } },
            ],
            "configuration": { "root_module": { "resources": [{ "address": "t.own", "expressions": { "set": {} } }] } },
        })
    };
    assert_eq!(redacted(&plan(script, "uses Walnut-2291", "Larch-7781-x")), plan(HIDDEN, HIDDEN, HIDDEN));
    // As a workspace's sensitive variable.
    assert_eq!(
        redact(&json!({ "o": ordinary }).to_string(), [script.to_owned()]).unwrap().unwrap().redacted,
        json!({ "o": ordinary }).to_string()
    );
}

#[test]
fn a_text_that_quotes_a_token_of_a_sensitive_document_is_hidden_in_an_output_too() {
    let plan = |values: &str, notes: &str| {
        let after = json!({ "values": [values], "metadata": [{ "notes": notes }] });
        json!({
            "resource_changes": [{ "address": "t.n", "change": { "after": after, "after_sensitive": { "values": [true] } } }],
            "output_changes": { "notes": { "after": notes } },
        })
    };
    let whole = plan("cookie: Zx81Kq0PwL7vTn42\nreplicas: 2", "Log in with Zx81Kq0PwL7vTn42 now");
    assert_eq!(redacted(&whole), plan(HIDDEN, HIDDEN));
}

#[test]
fn a_credential_that_resembles_a_host_or_a_name_goes_everywhere() {
    for (name, secret) in [
        ("adminPassword", "Xk9-fj2Lq8w.io"),
        ("db_password", "tiger-lily.io"),
        ("DB_PASS", "vpc-0a1b2c3d4e"),
        ("api_key", "Xk9-fj2Lq8w.io"),
        ("webhook_secret", "https://en4x9k2lq8w7zt3.m.example.net"),
        ("api_token", "xkqjwhfnvbzplmrtqwzx"),
        ("jwt_secret", "correct-horse-battery-staple"),
    ] {
        assert_eq!(beside(json!(format!("{name}: {secret}")), json!(format!("is {secret}"))), format!("is {HIDDEN}"));
        let plan = |value: &str| json!({ "variables": { name: { "value": value } }, "resource_changes": [{ "change": { "after": { "copy": value } } }] });
        assert_eq!(redacted(&plan(secret)), plan(HIDDEN));
    }
}

/// What becomes of `text` in an attribute that the provider fills in, and in one that is configured.
fn given_back(sensitive: &str, text: &str) -> [Value; 2] {
    let before = json!({ "values": [sensitive], "metadata": [{ "values": text, "chart": "orders" }] });
    let change = json!({ "actions": ["no-op"], "before": before, "before_sensitive": { "values": [true] } });
    [json!({}), json!({ "metadata": [{}] })].map(|expressions| {
        let plan = redacted(&json!({
            "resource_changes": [{ "address": "module.m[0].t.n", "change": change }],
            "configuration": { "root_module": { "module_calls": { "m": { "module": {
                "resources": [{ "address": "t.n", "expressions": expressions }],
            } } } } },
        }));
        let metadata = &plan["resource_changes"][0]["change"]["before"]["metadata"][0];
        assert_eq!(metadata["chart"], "orders");
        metadata["values"].clone()
    })
}

#[test]
fn a_sensitive_document_that_the_provider_gives_back_is_hidden_whole_even_if_its_leaves_are_short() {
    let yaml = "chart: orders\ncode: 4821\nword: tiger\n";
    for echo in [r#"{"word":"tiger","code":4821,"chart":"other","more":1}"#, "word: 'tiger'\ncode: \"4821\""] {
        assert_eq!(given_back(yaml, echo), [HIDDEN, echo]);
    }
    assert_eq!(given_back("a: 1\nb: 2\npassword: abc", r#"{"password":"abc"}"#)[0], HIDDEN);
    let unrelated = r#"{"chart":"orders","replicas":2}"#;
    assert_eq!(given_back(yaml, unrelated), [unrelated; 2]);
    // Too long to be compared.
    assert_eq!(given_back(&format!("{yaml}#{}", "x".repeat(1 << 20)), unrelated)[0], HIDDEN);

    let attributes = json!({ "values": yaml, "metadata": r#"{"word":"tiger","code":4821}"# });
    let instance =
        json!({ "attributes": attributes, "sensitive_attributes": [[{ "type": "get_attr", "value": "values" }]] });
    assert!(!redacted(&json!({ "resources": [{ "instances": [instance] }] })).to_string().contains("4821"));
}

#[test]
fn a_copy_of_a_very_long_secret_takes_the_rest_of_its_text_along() {
    use base64::prelude::*;
    let secret: String = (0..150_000).map(|number| format!("\"{number}\" ")).collect();
    let secrets = Secrets::of_values(std::slice::from_ref(&secret));
    assert!(secrets.bytes() < secret.len() / 10);
    for copy in [secret.clone(), secret.replace('"', "\\\""), BASE64_STANDARD.encode(&secret)] {
        assert!(secrets.scrub(&format!("start {copy} end")) == format!("start {HIDDEN}"));
    }
}

/// The `expressions` and the variables of a plan with these instances of one resource, after redaction.
fn configured(action: &str, expressions: Value, instances: &[Value]) -> Value {
    let change =
        |(at, after)| json!({ "address": format!("t.n[{at}]"), "change": { "actions": [action], "after": after } });
    let mut plan = redacted(&json!({
        "variables": { "given": { "value": "by-a-variable" }, "settings": { "value": { "size": "large" } } },
        "resource_changes": instances.iter().enumerate().map(change).collect::<Vec<_>>(),
        "output_changes": { "copy": { "after": "typed-in-4471" } },
        "configuration": { "root_module": { "resources": [{ "address": "t.n", "type": "t", "expressions": expressions }] } },
    }));
    json!({
        "expressions": plan["configuration"]["root_module"]["resources"][0]["expressions"].take(),
        "variables": [plan["variables"]["given"]["value"], plan["variables"]["settings"]["value"]],
        "copy": plan["output_changes"]["copy"]["after"],
    })
}

#[test]
fn an_argument_that_is_configured_and_yet_null_is_write_only_whatever_its_name() {
    let expressions = |secret: &str| {
        json!({
            "material": constant(secret), "fed": refers(&["var.given"]), "looked_up": refers(&["var.settings"]),
            "login": [{ "user": constant("app"), "code": constant(secret), "note": constant("only-here") }, { "user": constant("ops") }],
            "nested": constant(json!([{ "host": "db", "seed": secret }])), "block": { "inner": constant(secret) },
            "tags": constant(json!({})), "on": constant(false), "later": constant("not-known"), "some": constant("in-one"),
        })
    };
    let after = |some: Value| {
        let login = json!([{ "user": "ops", "code": null, "note": null }, { "user": "app", "code": null, "note": "only-here" }]);
        json!({
            "material": null, "fed": null, "looked_up": null, "login": login, "nested": [{ "host": "db", "seed": null }],
            "block": null, "tags": null, "on": null, "some": some,
        })
    };
    let instances = [after(Value::Null), after(json!("in-one"))];
    let expected =
        |copy| json!({ "expressions": expressions(HIDDEN), "variables": [HIDDEN, { "size": "large" }], "copy": copy });
    assert_eq!(configured("create", expressions("typed-in-4471"), &instances), expected(HIDDEN));
    // Here `ignore_changes` may be why it is null, so it is not looked for elsewhere.
    assert_eq!(configured("update", expressions("typed-in-4471"), &instances), expected("typed-in-4471"));
}

#[test]
fn a_resource_with_no_instance_loses_the_constants_that_are_named_like_a_credential() {
    let expressions = |secret: &str| json!({ "name": constant("orders"), "auth": [{ "password": constant(secret) }] });
    assert_eq!(configured("create", expressions("abc"), &[])["expressions"], expressions(HIDDEN));
}

#[test]
fn a_short_value_that_one_section_marks_is_hidden_in_all() {
    let sections = ["planned_values", "prior_state", "configuration", "changes"];
    for marking in sections {
        let values = |section: &str| {
            let marks =
                json!({ "k": section == marking || (marking == "configuration" && section == "planned_values") });
            json!({
                "outputs": { "pin": { "value": "482", "sensitive": section == marking }, "port": { "value": "443" } },
                "root_module": { "resources": [{ "address": "t.n", "values": { "k": "482" }, "sensitive_values": marks }] },
            })
        };
        let is_marked = marking == "changes";
        let plan = redacted(&json!({
            "planned_values": values("planned_values"), "prior_state": { "values": values("prior_state") },
            "output_changes": { "pin": { "before": "482", "after": "482", "after_sensitive": is_marked } },
            "resource_changes": [{ "address": "t.n", "change": { "after": { "k": "482" }, "after_sensitive": { "k": is_marked } } }],
            "configuration": { "root_module": {
                "outputs": { "pin": { "sensitive": marking == "configuration" } },
                "module_calls": { "m": { "module": { "outputs": { "port": { "sensitive": true } } } } },
            } },
        }));
        assert!(!plan.to_string().contains("482") && plan.to_string().matches("443").count() == 2, "{marking}: {plan}");
    }
}

#[test]
fn a_variable_that_is_named_like_a_credential_is_hidden() {
    let plan = |secret: &str, name: &str| {
        let variables = [
            ("state_passphrase", json!(secret)),
            ("dbPass", json!(secret)),
            ("API_KEY_2", json!(secret)),
            ("db_secret", json!(name)),
            ("create_password", json!(true)),
            ("token", json!("")),
            ("key_name", json!("deploy-2024")),
            ("bypass", json!("AzureServices")),
        ];
        let call =
            json!({ "expressions": { "password": constant(secret) }, "module": { "variables": { "password": {} } } });
        json!({
            "variables": Value::from_iter(variables.map(|(name, value)| (name, json!({ "value": value })))),
            "resource_changes": [{ "change": { "after": { "url": format!("u:{secret}@h"), "name": "orders-db" } } }],
            "configuration": { "root_module": { "variables": { "dbPass": { "default": secret } }, "module_calls": { "m": call } } },
        })
    };
    assert_eq!(redacted(&plan("correct-horse", "orders-db")), plan(HIDDEN, HIDDEN));
}

/// What becomes of a variable's value, which is its default and a module's input too. A resource must keep its copy.
fn variable(name: &str, value: Value) -> Value {
    let plan = redacted(&json!({
        "variables": { name: { "value": value } },
        "resource_changes": [{ "change": { "after": { "copy": value } } }],
        "configuration": { "root_module": {
            "variables": { name: { "default": value } },
            "module_calls": { "m": { "expressions": { name: constant(value.clone()) }, "module": { "variables": { name: {} } } } },
        } },
    }));
    assert_eq!(plan["resource_changes"][0]["change"]["after"]["copy"], value, "{name}");
    let (module, shown) = (&plan["configuration"]["root_module"], &plan["variables"][name]["value"]);
    assert_eq!(&module["variables"][name]["default"], shown);
    assert_eq!(&module["module_calls"]["m"]["expressions"][name]["constant_value"], shown);
    shown.clone()
}

#[test]
fn a_name_alone_takes_no_identifier_and_no_ordinary_value_from_a_resource() {
    for (name, value) in [
        ("db_secret", json!("arn:aws:secretsmanager:eu-west-1:111122223333:secret:*")),
        ("db_secret", json!("production/orders/database")),
        ("creation_token", json!("shared-files-prod-main")),
        ("db_secret", json!("orders_db")),
        ("admin_pin", json!("48151623")),
        ("adminPin", json!(4821)),
        ("kms_master_key", json!("alias/aws/s3")),
        ("db_password", json!("postgres")),
        ("credentials", json!({ "secret": "arn:aws:ssm:::parameter/A1", "password": "postgres" })),
    ] {
        assert_eq!(variable(name, value), HIDDEN);
    }
}

#[test]
fn plurals_longer_names_and_members_are_hidden_among_the_variables_alone() {
    let values = |secret: &str| {
        [
            ("db_passwords", json!([secret])),
            ("apiKeys", json!({ "maps": secret })),
            ("secrets", json!({ "a": { "b": secret, "on": true } })),
            ("db_password_prod", json!(secret)),
            ("card", json!({ "pin": secret, "label": "ops" })),
            ("SECRET_KEY_BASE", json!(secret)),
            ("db", json!({ "host": "db-1", "password": secret, "users": [{ "tokens": [secret] }] })),
            ("env", json!([{ "name": "DB_PASS", "value": secret }, { "name": "TIER", "value": "web" }])),
        ]
    };
    for ((name, value), (_, expected)) in values("Hazel-1111").into_iter().zip(values(HIDDEN)) {
        assert_eq!(variable(name, value), expected);
    }
    assert_eq!(variable("db", json!({ "password": 48_151_623 })), json!({ "password": HIDDEN }));
    for (name, value) in [
        ("engine_version_pin", json!("5.7.44")),
        ("spin", json!("fast")),
        ("use_pin", json!(true)),
        ("secret_arns", json!(["arn:aws:ssm:::parameter/a"])),
        ("password_policy", json!({ "strength": "high" })),
        ("max_tokens", json!(4096)),
        ("größe_é", json!("large")),
        ("metadata", json!({ "http_tokens": "optional" })),
        ("services", json!({ "token-service": { "image": "nginx" } })),
    ] {
        assert_eq!(variable(name, value.clone()), value);
    }
}

#[test]
fn a_variable_that_may_be_the_passphrase_is_named_as_hidden_and_an_identifier_stays() {
    let plain =
        json!(["2001:db8:abcd:12::/64", "arn:aws:iam::1:role/a", "ami-0abcdef1234567890", "https://example.com/a"]);
    let long = json!({ "value": "correct horse battery staple" });
    let plan = json!({
        "format_version": "1.2", "terraform_version": "1.11.5", "resource_changes": [],
        "variables": { "plain": { "value": plain }, "phrase": long, "declared": { "value": "Another-long-text-1" }, "db_passwords": long },
        "configuration": { "root_module": { "variables": { "declared": { "sensitive": true } } } },
    });
    let shown = redacted(&plan);
    assert_eq!(
        (&shown["variables"]["plain"]["value"], &shown["variables"]["phrase"]["value"]),
        (&plain, &json!(HIDDEN))
    );
    let hidden = hidden_values(&plan.to_string(), &shown.to_string()).unwrap().unwrap();
    assert_eq!((hidden.count, hidden.paths), (1, vec!["var.phrase".to_owned()]));
    assert_eq!(hidden_values(&plan.to_string(), &plan.to_string()).unwrap(), None);
}

#[test]
fn a_long_text_in_a_variable_that_nothing_is_seen_to_use_may_be_the_passphrase_of_opentofu() {
    let long = "acme-production-logs";
    let plan = |applyable: Value, unused: &str| {
        let variables = json!({
            "magic": { "value": unused }, "bucket": { "value": long }, "region": { "value": "eu-west-1" },
            "all": { "value": { "name": long, "words": [unused] } },
        });
        let inner = json!({ "outputs": { "o": { "expression": refers(&["var.magic"]) } } });
        let call =
            json!({ "expressions": { "a": refers(&["var.bucket", "var.all.name", "var.all"]) }, "module": inner });
        json!({
            "terraform_version": "1.11.5", "applyable": applyable, "variables": variables,
            "resource_changes": [{ "change": { "after": { "through_a_local": long } } }],
            "configuration": { "root_module": { "variables": { "magic": { "default": unused } }, "module_calls": { "m": call } } },
        })
    };
    assert_eq!(redacted(&plan(Value::Null, long)), plan(Value::Null, HIDDEN));
    assert_eq!(redacted(&plan(json!(true), long)), plan(json!(true), long));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3_000, ..crate::arbitrary::seeded() })]

    #[test]
    fn a_leaf_is_found_before_any_text_that_is_nearly_yaml(
        rest in "(\n| |  |\t|: |- |\\? |, |a|é|&a|\\*a|!t|%|#|---|\\.\\.\\.|[\\[\\]{}|>'\"\\\\=;@\r\0]){0,30}",
    ) {
        let found = leaves::secrets_in(&format!("password: correct-horse\nrest: 1\n{rest}"));
        prop_assert!(found.iter().any(|leaf| leaf == "correct-horse"));
    }
}
