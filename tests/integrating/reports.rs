//! How `runtask checker` reads scanners' reports.

use crate::support::*;

const INCOMPLETE: &str = "incomplete-scan";

fn report(name: &str) -> String {
    std::fs::read_to_string(format!("{}/../tests/reports/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// A checker whose command prints what it is given, and exits 0.
struct Scanner {
    world: World,
    output: tempfile::NamedTempFile,
    _process: Process,
}

impl Scanner {
    async fn start() -> Self {
        let (world, output, address) = (World::new().await, tempfile::NamedTempFile::new().unwrap(), free_address());
        let command = runtask(&["checker", "--listen", &address, "--", "cat", output.path().to_str().unwrap()]);
        let process = Process::listening(command, &address).await;
        world.checker("scan", 0, "advisory", json!({ "endpoint_url": process.admin.url })).await;
        Self { world, output, _process: process }
    }

    async fn outcomes(&self, output: impl AsRef<[u8]>) -> Vec<Value> {
        std::fs::write(self.output.path(), output).unwrap();
        let (world, run) = (&self.world, self.world.start().await);
        world.admin.settled(&run).await;
        let path = format!("runs/{run}/results/{}", world.result(&run, "scan").await.text("id"));
        world.admin.get(&path).await.ok().list("outcomes").to_vec()
    }

    /// The id and description of each outcome, and the labels of its tags in the order of their names.
    async fn findings(&self, output: impl AsRef<[u8]>) -> Vec<String> {
        let line = |outcome: &Value| {
            let tags = outcome["tags"].as_object().unwrap().iter();
            let mut tags: Vec<_> = tags.map(|(name, tags)| format!("{name}={}", tags[0].text("label"))).collect();
            tags.sort();
            format!("{} | {} | {}", outcome.text("outcome_id"), outcome.text("description"), tags.join(", "))
        };
        self.outcomes(output).await.iter().map(line).collect()
    }

    async fn is_incomplete(&self, output: impl AsRef<[u8]>) -> bool {
        let is_gap = |one: &Value| one["outcome_id"] == INCOMPLETE && one["tags"]["Severity"][0]["level"] == "error";
        self.outcomes(output).await.iter().any(is_gap)
    }
}

fn sarif(run: Value) -> String {
    format!("{:#}", json!({ "version": "2.1.0", "runs": [run] }))
}

fn checkov() -> Value {
    let check = |address: &str| json!({ "check_id": "CKV_1", "check_name": "Encrypt", "resource": "aws_ebs_volume.a", "resource_address": address });
    let mut skipped = check("aws_ebs_volume.old");
    skipped["severity"] = json!("LOW");
    let failed = [check("aws_ebs_volume.a[0]"), check(r#"module.m["x.\"] y"].aws_ebs_volume.a"#)];
    let results = json!({ "failed_checks": failed, "skipped_checks": [skipped], "passed_checks": [check("aws_ebs_volume.fine")] });
    json!({ "check_type": "terraform_plan", "results": results, "summary": { "failed": 2, "parsing_errors": 0 } })
}

fn conftest() -> Value {
    let failure =
        json!({ "msg": "Is public", "metadata": { "query": "data.s3.deny_public", "resource": "aws_s3_bucket.logs" } });
    json!([
        { "filename": "plan.json", "namespace": "s3", "successes": 0, "failures": [failure] },
        { "filename": "plan.json", "namespace": "main", "successes": 2, "warnings": [{ "msg": "No owner" }], "exceptions": [{ "msg": "Allowed" }] },
    ])
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[tokio::test]
async fn a_report_that_is_cut_or_has_a_log_line_anywhere_inside_is_an_incomplete_scan() {
    let scanner = Scanner::start().await;
    assert!(scanner.is_incomplete(report("cut-then-summary.txt")).await);
    let small = json!({ "check_type": "secrets", "results": { "failed_checks": [] } });
    let reports = [
        sarif(json!({ "tool": {}, "results": [{ "ruleId": "A" }] })),
        format!("{:#}", json!([small, small])),
        format!("{:#}", conftest()),
    ];
    for whole in reports {
        assert!(!scanner.is_incomplete(format!("[INFO] scanning\n{whole}\nDone\n")).await);
        let lines: Vec<_> = whole.lines().collect();
        for at in 1..lines.len() {
            let (head, tail) = (lines[..at].join("\n"), lines[at..].join("\n"));
            assert!(scanner.is_incomplete(format!("{head}\nWARN slow\n{tail}")).await, "a log line after {head}");
            assert!(at < 6 || scanner.is_incomplete(format!("{head}\nDone\n")).await, "cut after {head}");
        }
        assert!(scanner.is_incomplete(format!("INFO {}", whole.replace('\n', ""))).await);
        assert!(scanner.is_incomplete(&utf16(&whole)[..whole.len() * 2 - 1]).await);
    }
    let latin = b"[{\"filename\": \"p\", \"successes\": \"1\", \"warnings\": [{\"msg\": \"caf\xe9\"}]}]";
    assert_has(
        &scanner.findings(latin).await[0],
        "incomplete-scan | Some findings are garbled: the report is not UTF-8",
    );
    for ordinary in ["{banner}\n[1/2] done", r#"{"runs": [1, 2]}"#, r#"{"version": "2.1.0"}"#, "[]"] {
        assert!(!scanner.is_incomplete(ordinary).await, "{ordinary}");
    }
}

#[tokio::test]
async fn a_report_that_tells_of_a_gap_is_an_incomplete_scan() {
    let scanner = Scanner::start().await;
    assert_eq!(
        scanner.findings(report("tool-failed.sarif")).await,
        ["incomplete-scan | The tool reports an error: A module could not be read | Severity=High"]
    );
    let notified = |notification: Value| {
        let driver = json!({ "notifications": [{ "id": "N", "defaultConfiguration": { "level": "error" } }] });
        sarif(
            json!({ "tool": { "driver": driver }, "results": [], "invocations": [{ "toolConfigurationNotifications": [notification] }] }),
        )
    };
    let summary =
        |failed, errors| json!({ "failed": failed, "parsing_errors": errors, "checkov_version": "3" }).to_string();
    for (output, is_incomplete) in [
        (sarif(json!({ "tool": {} })), true),
        (sarif(json!({ "results": {} })), true),
        (sarif(json!({ "results": [], "externalPropertyFileReferences": { "results": [{}] } })), true),
        (json!({ "version": "2.1.0", "runs": [] }).to_string(), true),
        (json!({ "version": "2.1.0", "runs": null }).to_string(), true),
        (notified(json!({ "level": "error" })), true),
        (notified(json!({ "descriptor": { "index": 0 } })), true),
        (notified(json!({ "descriptor": { "id": "N" }, "level": "warning" })), false),
        (summary(0, 1), true),
        (summary(1, 0), true),
        (summary(0, 0), false),
    ] {
        assert_eq!(scanner.is_incomplete(&output).await, is_incomplete, "{output}");
    }
}

#[tokio::test]
async fn an_invocation_overrides_a_rules_level_and_not_a_results() {
    let rules = ["A", "B"].map(|id| json!({ "id": id, "defaultConfiguration": { "level": "note" } }));
    let set = |descriptor: Value, level| json!({ "ruleConfigurationOverrides": [{ "descriptor": descriptor, "configuration": { "level": level } }] });
    let invocations =
        [set(json!({ "id": "A" }), "warning"), set(json!({ "index": 0 }), "error"), set(json!({ "id": "C" }), "error")];
    let results = json!([
        { "ruleId": "A" }, { "ruleId": "C" }, { "ruleId": "A", "provenance": { "invocationIndex": 0 } },
        { "ruleId": "A", "level": "note" }, { "ruleId": "B" },
    ]);
    let log =
        sarif(json!({ "tool": { "driver": { "rules": rules } }, "invocations": invocations, "results": results }));
    let outcomes = Scanner::start().await.outcomes(log).await;
    let severities: Vec<_> = outcomes.iter().map(|outcome| outcome["tags"]["Severity"][0].text("label")).collect();
    assert_eq!(severities, ["High", "High", "Medium", "Low", "Low"]);
}

#[tokio::test]
async fn a_result_gets_its_rules_level_however_it_refers_to_the_rule() {
    let rule = |id, guid, level| json!({ "id": id, "guid": guid, "defaultConfiguration": { "level": level } });
    let rules = [rule("A", "1", "note"), rule("A", "2", "error"), rule("B", "3", "error"), rule("C", "4", "note")];
    let raised = json!({ "descriptor": { "guid": "4" }, "configuration": { "level": "error" } });
    let results = json!([
        { "ruleId": "A", "ruleIndex": 1 }, { "ruleId": "B", "ruleIndex": 0 }, { "ruleId": "B/case" },
        { "rule": { "guid": "3" } }, { "ruleId": "C" }, { "ruleId": "A", "ruleIndex": 0 },
    ]);
    let invocations = [json!({ "ruleConfigurationOverrides": [raised] })];
    let log =
        sarif(json!({ "tool": { "driver": { "rules": rules } }, "invocations": invocations, "results": results }));
    let outcomes = Scanner::start().await.outcomes(log).await;
    let severities: Vec<_> = outcomes.iter().map(|outcome| outcome["tags"]["Severity"][0].text("label")).collect();
    assert_eq!(severities, ["High", "High", "High", "High", "High", "Low"]);
}

#[tokio::test]
async fn reports_that_a_script_has_put_inside_other_json_are_read() {
    let scanner = Scanner::start().await;
    let apart = scanner.findings(format!("{}\n{}", checkov(), conftest())).await;
    assert_eq!(apart.len(), 6);
    for output in [json!([[checkov()], conftest()]), json!({ "checkov": checkov(), "conftest": conftest(), "ok": 1 })] {
        assert_eq!(scanner.findings(output.to_string()).await, apart);
    }
}

#[tokio::test]
async fn a_finding_stands_unless_every_suppression_of_it_is_accepted() {
    let scanner = Scanner::start().await;
    for (suppressions, stands) in [
        (json!([{ "kind": "inSource" }, { "status": "accepted" }]), false),
        (json!([{ "kind": "inSource" }, { "status": "rejected" }]), true),
        (json!([{ "status": "accepted" }, { "status": "underReview" }]), true),
        (json!([null]), true),
        (json!([]), true),
    ] {
        let log = sarif(json!({ "results": [{ "ruleId": "A", "level": "error", "suppressions": suppressions }] }));
        assert_eq!(scanner.outcomes(&log).await[0]["tags"]["Status"].is_null(), stands, "{log}");
    }
}

#[tokio::test]
async fn a_block_of_fields_takes_its_title_from_the_rule_however_it_was_saved() {
    let (scanner, log) = (Scanner::start().await, report("title-in-rule.sarif"));
    for saved in [
        log.clone().into_bytes(),
        utf16(&log),
        format!("Scanning\r\n\u{feff}{}", log.replace('\n', "\r\n")).into_bytes(),
    ] {
        assert_eq!(
            scanner.findings(saved).await,
            ["NET-1 | Ingress is open to the whole internet | Severity=Critical"]
        );
    }
}

#[tokio::test]
async fn sarif_names_a_resource_and_says_when_it_may_not_be_the_only_one() {
    let at = |names: &[&str]| {
        names.iter().map(|name| json!({ "logicalLocations": [{ "fullyQualifiedName": name }] })).collect::<Value>()
    };
    let result = |id, locations| json!({ "ruleId": id, "message": { "text": "Bad" }, "locations": locations });
    let results = [
        result("ONE", at(&["module.a.aws_vpc.b"])),
        result("TWO", at(&["aws_vpc.a", "aws_vpc.b"])),
        result("FILE", at(&["main.tf"])),
        result("SHARED", at(&[])),
    ];
    let rules = json!([{ "id": "SHARED", "help": { "text": "Bad\nResource: aws_vpc.first" } }]);
    assert_eq!(
        Scanner::start()
            .await
            .findings(sarif(json!({ "tool": { "driver": { "rules": rules } }, "results": results })))
            .await,
        [
            "ONE | Bad (module.a.aws_vpc.b) | Resource=module.a.aws_vpc.b, Severity=Medium",
            "TWO | Bad (aws_vpc.a) | Resource scope=first of possibly several, Resource=aws_vpc.a, Severity=Medium",
            "FILE | Bad (main.tf) | Severity=Medium",
            "SHARED | Bad | Resource scope=first of possibly several, Resource=aws_vpc.first, Severity=Medium",
        ]
    );
}

#[tokio::test]
async fn the_json_of_checkov_becomes_findings_with_their_resources() {
    let scanner = Scanner::start().await;
    for output in [checkov(), json!([checkov()])] {
        assert_eq!(
            scanner.findings(output.to_string()).await,
            [
                "CKV_1 | Encrypt (aws_ebs_volume.a[0]) | Resource=aws_ebs_volume.a[0], Severity=High",
                r#"CKV_1 | Encrypt (module.m["x.\"] y"].aws_ebs_volume.a) | Resource=module.m["x.\"] y"].aws_ebs_volume.a, Severity=High"#,
                "CKV_1 | Encrypt (aws_ebs_volume.old) | Resource=aws_ebs_volume.old, Severity=Low, Status=Suppressed",
            ]
        );
    }
}

#[tokio::test]
async fn results_that_name_no_rule_get_ids_from_their_messages_that_fit_a_waiver() {
    let long = "word ".repeat(400);
    let messages = ["Open".to_owned(), "Open\nto all".to_owned(), format!("{long}A"), format!("{long}B")];
    let results = messages.map(|text| json!({ "message": { "text": text } }));
    let scanner = Scanner::start().await;
    let outcomes =
        scanner.outcomes(sarif(json!({ "tool": { "driver": { "name": "lint" } }, "results": results }))).await;
    let ids: Vec<_> = outcomes.iter().map(|outcome| outcome.text("outcome_id")).collect();
    assert!(ids[0] == "lint: Open" && ids[1].starts_with("lint: Open #") && ids[2] != ids[3], "{ids:?}");
    for id in ids {
        scanner.world.admin.cli(&["waivers", "add", "scan", id, "--reason", "known", "--until", "1d"]).await.exited(0);
    }
}
