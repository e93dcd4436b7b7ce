//! `runtask checker`, and the examples that use it.

use std::path::Path;

use crate::support::*;

const KEY: &str = "the key of the checker";

pub(super) struct Checker {
    process: Process,
    /// Its working directory, for scripts to leave traces in.
    pub(super) folder: tempfile::TempDir,
}

impl Checker {
    pub(super) async fn of(start: impl FnOnce(&str) -> tokio::process::Command) -> Self {
        let (address, folder) = (free_address(), tempfile::tempdir().unwrap());
        let mut command = start(&address);
        command
            .env("RUNTASK_HMAC_KEY", KEY)
            .env("RUNTASK_TOKEN", ADMIN_TOKEN)
            .env("HOME", folder.path())
            .current_dir(folder.path());
        Self { process: Process::listening(command, &address).await, folder }
    }

    /// `words` are its flags, `--` and the command.
    pub(super) async fn start(words: &[&str]) -> Self {
        Self::of(|address| runtask(&[&["checker", "--listen", address], words].concat())).await
    }

    async fn script(flags: &[&str], script: &str, arguments: &[&str]) -> Self {
        Self::start(&[flags, &["--", "sh", "-c", script, "sh"], arguments].concat()).await
    }

    pub(super) async fn join<S>(
        &self,
        world: &World<S>,
        name: &str,
        priority: u32,
        level: &str,
        mut fields: Value,
    ) -> String {
        (fields["endpoint_url"], fields["hmac_key"]) = (json!(self.process.admin.url), json!(KEY));
        world.checker(name, priority, level, fields).await
    }

    async fn trace(&self, name: &str) -> String {
        let read =
            async || std::fs::read_to_string(self.folder.path().join(name)).ok().filter(|text| text.ends_with('\n'));
        eventually(name, read).await
    }

    fn release(&self) {
        std::fs::write(self.folder.path().join("go"), "").unwrap();
    }
}

const WAIT_FOR_RELEASE: &str = "echo $$ >> started; until [ -e go ]; do sleep 0.05; done";

/// A result with its outcomes, once the run has ended.
async fn detail<S>(world: &World<S>, run: &str, name: &str) -> Value {
    world.admin.settled(run).await;
    world.admin.get(&format!("runs/{run}/results/{}", world.result(run, name).await.text("id"))).await.ok()
}

async fn gone(pid: &str) {
    let is_gone =
        || std::fs::read_to_string(format!("/proc/{}/stat", pid.trim())).map_or(true, |stat| stat.contains(") Z "));
    eventually("the process to end", async || is_gone().then_some(())).await;
}

#[tokio::test]
async fn the_command_gets_private_files_and_no_secret_and_its_output_is_an_outcome() {
    let world = World::new().await;
    let script = r#"echo "${1#--plan=}" > path; stat -c %a "$(dirname "$2")" > mode; env > env; cat "${1#--plan=}" > plan; echo >> plan
        cat "$2"; printf '\n\033[31m%s\033[0m ```\n' "$3"; exit 3"#;
    let checker = Checker::script(&[], script, &["--plan={plan}", "{prior_results}", "$(id); x"]).await;
    let task = checker.join(&world, "script", 0, "mandatory", json!({})).await;
    assert_eq!(world.admin.post(&format!("run-tasks/{task}/test"), json!({})).await.ok()["status"], 200);
    assert!(!checker.folder.path().join("path").exists());

    let run = world.start_with(json!({ "plan": sample_json("plan-aws.json") })).await;
    let result = detail(&world, &run, "script").await;
    assert_eq!((result.text("status"), result.text("message")), ("failed", "sh exited with 3"));
    assert_eq!(result["outcomes"][0]["body"], "````\n{\"prior_results\":[]}\n$(id); x ```\n````");
    assert_eq!(checker.trace("mode").await, "700\n");
    assert!(!Path::new(checker.trace("path").await.trim()).parent().unwrap().exists());
    assert_has(&checker.trace("plan").await, r#""password":"(sensitive value)""#);
    let environment = checker.trace("env").await;
    assert_has(&environment, &format!("RUNTASK_RUN_ID={run}"));
    [KEY, ADMIN_TOKEN, "eyJ"].iter().for_each(|secret| assert_lacks(&environment, secret));
}

#[tokio::test]
async fn what_cannot_be_checked_fails() {
    let world = World::new().await;
    let cases: [(&[&str], &str); 4] = [
        (&["--", "no-such-program"], "cannot start no-such-program"),
        (&["--", "cat", "{plan}"], "the run has none"),
        (&["--", "sh", "-c", "kill -9 $$"], "killed by a signal"),
        (&["--timeout", "1", "--", "sh", "-c", "sleep 600 & echo $! > child; wait"], "stopped after 1 s"),
    ];
    let mut checkers = Vec::new();
    for (words, cause) in cases {
        checkers.push(Checker::start(words).await);
        checkers.last().unwrap().join(&world, cause, 0, "advisory", json!({})).await;
    }
    let run = world.start().await;
    for (_, cause) in cases {
        let result = detail(&world, &run, cause).await;
        assert_eq!(result["status"], "failed");
        assert_has(result.text("message"), cause);
        assert_eq!(result.each("outcomes", "outcome_id"), json!(["incomplete-scan"]));
    }
    gone(&checkers[3].trace("child").await).await;
}

#[tokio::test]
async fn it_needs_a_key_off_loopback_and_passes_check_endpoint() {
    Finished::run(&mut runtask(&["checker", "--listen", "0.0.0.0:0", "--", "true"])).await.refused("RUNTASK_HMAC_KEY");
    let checker = Checker::script(&[], "echo ran >> runs", &[]).await;
    let mut check = runtask(&["check-endpoint", &checker.process.admin.url, "--json"]);
    assert_eq!(
        Finished::run(check.env("RUNTASK_HMAC_KEY", KEY)).await.json(0).each("checks", "grade"),
        json!(vec!["ok"; 5])
    );
    assert_eq!(checker.trace("runs").await, "ran\n");
}

#[tokio::test]
async fn sarif_becomes_outcomes_with_severities_from_a_file_or_between_other_output() {
    let at = |line| json!([{ "physicalLocation": { "artifactLocation": { "uri": "main.tf" }, "region": { "startLine": line } } }]);
    let rules = json!([
        { "id": "SCORED", "properties": { "security-severity": "9.8" }, "helpUri": "https://example.com/scored" },
        { "id": "DEFAULT", "defaultConfiguration": { "level": "note" }, "messageStrings": { "m": { "text": "about {0}" } } },
    ]);
    let mut results = vec![
        json!({ "ruleId": "SCORED", "level": "note", "message": { "text": "open" }, "locations": at(7) }),
        json!({ "ruleIndex": 1, "message": { "id": "m", "arguments": ["this"] } }),
        json!({ "ruleId": "WAIVED", "level": "error", "message": { "text": "waived" }, "suppressions": [{ "kind": "inSource" }] }),
        json!({ "ruleId": "FINE", "kind": "pass", "message": { "text": "fine" } }),
    ];
    results.extend(
        (0..450).map(|line| json!({ "ruleId": "MANY", "message": { "text": "again" }, "locations": at(line) })),
    );
    let log = json!({ "version": "2.1.0", "runs": [{ "tool": { "driver": { "name": "scanner", "rules": rules } }, "results": results }] });

    let world = World::new().await;
    let mut checkers = Vec::new();
    for (name, script, arguments) in
        [("stdout", "echo '{banner}'; cat log; echo done", &[][..]), ("file", "cp log \"$1\"", &["{sarif}"])]
    {
        let checker = Checker::script(&[], script, arguments).await;
        std::fs::write(checker.folder.path().join("log"), format!("{log:#}\r\n")).unwrap();
        checker.join(&world, name, 0, "mandatory", json!({})).await;
        checkers.push(checker);
    }
    let run = world.start().await;
    for name in ["stdout", "file"] {
        let result = detail(&world, &run, name).await;
        assert_eq!((result.text("status"), result.text("message")), ("passed", "sh exited with 0: 453 findings"));
        assert_eq!(result["outcomes_summary"], json!({ "total": 453, "passed": 452, "failed": 1 }));
        let brief = |outcome: &Value| {
            json!([outcome["outcome_id"], outcome["description"], outcome["tags"]["Severity"][0]["label"]])
        };
        assert_eq!(
            result.list("outcomes")[..4].iter().map(brief).collect::<Value>(),
            json!([
                ["SCORED", "open (main.tf:7)", "Critical"],
                ["DEFAULT", "about this", "Low"],
                ["WAIVED", "waived", "High"],
                ["MANY", "again (main.tf:0)", "Medium"]
            ])
        );
        assert_eq!(result["outcomes"][0]["url"], "https://example.com/scored");
    }
}

#[tokio::test]
async fn a_scan_that_is_not_whole_hides_no_finding_and_the_shell_gate_blocks_on_it() {
    let Some(_) = tool("jq") else { return };
    let log = |run: Value| json!({ "version": "2.1.0", "runs": [run] }).to_string();
    let high = log(json!({ "tool": {}, "results": [{ "ruleId": "HIGH", "level": "error" }] }));
    let broken = log(json!({ "tool": {}, "results": [], "invocations": [{ "executionSuccessful": false }] }));
    let cases: [(String, &[&str], &[&str]); 8] = [
        (format!(r"printf 'Scanning\r\033[0m %s' '{high}'"), &[], &["HIGH"]),
        (format!("echo '{}'", log(json!({ "tool": {}, "results": null }))), &[], &["incomplete-scan"]),
        (format!("echo '{high}'; echo '{high}'"), &[], &["HIGH", "HIGH"]),
        (format!("mkdir $1; echo '{high}' > $1/a.sarif; : > $1/b.sarif"), &["{sarif}"], &["HIGH", "incomplete-scan"]),
        (format!("echo '{}'; echo '{high}'", log(json!({ "tool": {} }))), &[], &["incomplete-scan", "HIGH"]),
        (format!("printf %s '{}'", &high[..40]), &[], &["incomplete-scan"]),
        (format!("echo '{broken}'"), &[], &["incomplete-scan"]),
        ("true".to_owned(), &["{sarif}"], &["incomplete-scan"]),
    ];
    let gate = Checker::start(&["--", &example_path("gate.sh"), "{prior_results}"]).await;
    for (script, arguments, expected) in cases {
        let (world, scanner) = (World::new().await, Checker::script(&[], &script, arguments).await);
        scanner.join(&world, "scan", 0, "advisory", json!({})).await;
        gate.join(&world, "gate", 1, "mandatory", json!({})).await;
        let run = world.start().await;
        assert_eq!(detail(&world, &run, "scan").await.each("outcomes", "outcome_id"), json!(expected), "{script}");
        let verdict = if expected.contains(&"incomplete-scan") { "failed" } else { "passed" };
        assert_eq!(statuses(&world.run(&run).await), format!("failed: scan={verdict} | gate=failed"));
    }
}

#[tokio::test]
async fn a_command_that_stops_early_is_an_incomplete_scan_whatever_it_has_reported() {
    let results = json!([{ "ruleId": "MILD", "level": "warning" }]);
    let [mild, empty] = [results, json!([])]
        .map(|results| format!("echo '{}'", json!({ "version": "2.1.0", "runs": [{ "results": results }] })));
    let traceback = "echo 'Traceback (most recent call last):' >&2";
    let warning = "echo '2030-01-31 10:00:00,000 [MainThread  ] [WARNI]  Failed to get the guidelines' >&2";
    let chatter = "yes 'a long log' | head -n 200000 >&2";
    let world = World::new().await;
    let checker = Checker::script(&["--timeout", "3"], ". ./scan", &[]).await;
    checker.join(&world, "scan", 0, "advisory", json!({})).await;
    let rules = json!([{ "id": "own", "for_each": "finding", "deny": "finding.severity == 'high'" }]);
    let policy =
        world.admin.post("run-tasks", json!({ "name": "policy", "kind": "policy", "rules": rules })).await.id();
    world.bind(&policy, json!({ "priority": 1, "enforcement_level": "mandatory" })).await;
    world.admin.cli(&["waivers", "add", "scan", "sh", "--reason", "known", "--until", "1d"]).await.exited(0);
    for (script, why) in [
        (format!("{mild}; sleep 600"), Some("was stopped after 3 s")),
        (format!("{mild}; kill -9 $$"), Some("was killed by a signal")),
        (format!("{mild}; sh -c 'kill -9 $$'; exit $?"), Some("exited with 137")),
        (format!("{mild}; timeout 0.01 sleep 600; exit $?"), Some("exited with 124")),
        (format!("{mild}; {traceback}; exit 1"), Some("Traceback")),
        (format!("{mild}; {chatter}; {traceback}"), Some("Traceback")),
        (format!("{empty}; exit 1"), Some("reported no finding")),
        ("echo 'out of memory'; exit 2".to_owned(), Some("reported no finding")),
        (format!("{mild}; exit 1"), None),
        (format!("{warning}; {traceback}; {empty}"), None),
    ] {
        std::fs::write(checker.folder.path().join("scan"), &script).unwrap();
        let run = world.start().await;
        let scan = detail(&world, &run, "scan").await;
        let gap = scan.list("outcomes").iter().find(|outcome| outcome["outcome_id"] == "incomplete-scan");
        assert_eq!(gap.is_some(), why.is_some(), "{script}: {scan:#}");
        match gap.zip(why) {
            Some((gap, why)) => {
                assert_has(gap.text("description"), why);
                assert_eq!(statuses(&world.run(&run).await), "failed: scan=failed | policy=failed");
                assert!(scan.list("outcomes").iter().all(|outcome| outcome["waived"].is_null()), "{scan:#}");
            }
            None => assert_eq!(world.run(&run).await["status"], "succeeded", "{script}"),
        }
    }
}

#[tokio::test]
async fn the_shell_gate_blocks_on_a_high_finding_unless_its_status_says_that_it_does_not_stand() {
    let Some(_) = tool("jq") else { return };
    let (world, gate) =
        (World::new().await, Checker::start(&["--", &example_path("gate.sh"), "{prior_results}"]).await);
    world.advisory("scan", 0).await;
    gate.join(&world, "gate", 1, "mandatory", json!({})).await;
    let tag = |level| json!([{ "label": "any", "level": level }]);
    for (tags, verdict) in [
        (json!({ "Severity": tag("error"), "Status": tag("error") }), "failed"),
        (json!({ "severity": tag("error"), "status": [] }), "failed"),
        (json!({ "Severity": tag("error"), "Status": tag("info") }), "passed"),
        (json!({ "Severity": tag("warning") }), "passed"),
    ] {
        let run = world.start().await;
        let callback = json!({ "status": "passed", "outcomes": [{ "outcome_id": "A", "tags": tags }] });
        world.receiver.next("scan").await.call_back(callback).await.ok();
        assert_eq!(detail(&world, &run, "gate").await["status"], verdict, "{tags}");
    }
    let run = world.start().await;
    let many: Vec<_> = (0..10_001).map(|number| json!({ "outcome_id": number })).collect();
    world.receiver.next("scan").await.call_back(json!({ "status": "passed", "outcomes": many })).await.ok();
    assert_has(detail(&world, &run, "gate").await["outcomes"][0].text("body"), "more findings than were kept");
}

#[tokio::test]
async fn a_misspelt_placeholder_is_refused() {
    for (typed, meant) in [
        ("{plan_json}", "{plan}"),
        ("-f={Plan}", "{plan}"),
        ("{paln}", "{plan}"),
        ("{prior-results}", "{prior_results}"),
    ] {
        let mut command = runtask(&["checker", "--listen", "127.0.0.1:0", "--", "scan", typed]);
        Finished::run(&mut command).await.refused(&format!("did you mean {meant}?"));
    }
}

#[tokio::test]
async fn it_sends_heartbeats_runs_a_repeated_delivery_once_and_outlasts_a_restart_of_the_engine() {
    let (mut world, mut checker) = (World::new().await, Checker::script(&[], WAIT_FOR_RELEASE, &[]).await);
    checker.join(&world, "slow", 0, "mandatory", json!({ "timeout_seconds": 12 })).await;
    let run = world.start().await;
    let first = world.result(&run, "slow").await;
    world.result_when(&run, "slow", |result| result["deadline"].as_str() > first["deadline"].as_str()).await;
    world.admin.post(&format!("runs/{run}/requeue-event"), json!({ "reason": "test" })).await.ok();
    world.result_when(&run, "slow", |result| result["delivery"]["attempts"] == 2).await;

    world.server.stop().await;
    checker.release();
    checker.process.logged("trying again").await;
    world.server.resume().await;
    assert_eq!(detail(&world, &run, "slow").await["status"], "passed");
    assert_eq!(checker.trace("started").await.lines().count(), 1);
}

#[tokio::test]
async fn it_bounds_what_runs_and_what_waits() {
    let (world, checker) =
        (World::new().await, Checker::script(&["--concurrency", "1", "--queue", "1"], WAIT_FOR_RELEASE, &[]).await);
    checker.join(&world, "slow", 0, "mandatory", json!({})).await;
    let mut runs = Vec::new();
    for reply in ["delivered_at", "delivered_at", "last_error"] {
        runs.push(world.start().await);
        world.result_when(runs.last().unwrap(), "slow", |result| !result["delivery"][reply].is_null()).await;
    }
    assert_eq!(checker.trace("started").await.lines().count(), 1);
    checker.release();
    for (turn, run) in runs.iter().enumerate() {
        world.server.pass_seconds(if turn == 2 { 20 } else { 0 });
        assert_eq!(detail(&world, run, "slow").await["status"], "passed");
    }
}

#[tokio::test]
async fn a_canceled_run_stops_its_command_and_a_stopped_checker_fails_its_runs() {
    let (world, mut checker) = (World::new().await, Checker::script(&[], WAIT_FOR_RELEASE, &[]).await);
    checker.join(&world, "slow", 0, "mandatory", json!({ "timeout_seconds": 12 })).await;
    let run = world.start().await;
    let pid = checker.trace("started").await;
    world.admin.post(&format!("runs/{run}/cancel"), json!({ "reason": "test" })).await.ok();
    gone(&pid).await;

    std::fs::remove_file(checker.folder.path().join("started")).unwrap();
    let run = world.start().await;
    let pid = checker.trace("started").await;
    assert_eq!(checker.process.terminate().await, Some(0));
    assert_has(detail(&world, &run, "slow").await.text("message"), "was stopped");
    gone(&pid).await;
}

#[tokio::test]
async fn checkov_scans_a_redacted_plan_and_the_shell_gate_blocks_on_its_findings() {
    let (Some(_), Some(_)) = (tool("checkov"), tool("jq")) else { return };
    let world = World::new().await;
    let checkov = Checker::of(|address| program(example_path("checkov.sh"), &[address])).await;
    let gate = Checker::start(&["--", &example_path("gate.sh"), "{prior_results}"]).await;
    checkov.join(&world, "checkov", 0, "advisory", json!({})).await;
    gate.join(&world, "gate", 1, "mandatory", json!({})).await;

    let run = world.start_with(json!({ "plan": sample_json("plan-aws.json") })).await;
    let ended = world.admin.get(&format!("runs/{run}?wait=110")).await.ok();
    assert_eq!(statuses(&ended), "failed: checkov=failed | gate=failed");
    let findings = detail(&world, &run, "checkov").await;
    let open_ssh = findings.list("outcomes").iter().find(|outcome| outcome["outcome_id"] == "CKV_AWS_24");
    assert_eq!(open_ssh.unwrap_or_else(|| panic!("{findings:#}"))["tags"]["Severity"][0]["level"], "error");
    let tags = &open_ssh.unwrap()["tags"];
    assert!(tags["Resource"][0].text("label").starts_with("aws_security_group.") && tags["Resource scope"].is_null());
    assert_lacks(&findings["outcomes"].to_string(), "runtask-");
    assert_eq!(world.admin.events(&run, "runtask.data.read").await[0]["view"], "redacted");
    assert_has(detail(&world, &run, "gate").await["outcomes"][0].text("body"), "checkov: CKV_AWS_24");

    let clean = world.start_with(json!({ "plan": sample_json("plan-no-resources.json") })).await;
    assert_eq!(
        statuses(&world.admin.get(&format!("runs/{clean}?wait=110")).await.ok()),
        "succeeded: checkov=passed | gate=passed"
    );
}
