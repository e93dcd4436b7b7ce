//! `runtask check-endpoint`, against receivers that get things wrong and the example that does not.

use axum::http::StatusCode;

use crate::support::*;

const KEY: &str = "the key of the receiver";

/// What is not ok, as `check: grade`.
async fn faults(url: &str, exit_code: i32) -> (Vec<String>, String) {
    let mut command = runtask(&["check-endpoint", url, "--json", "--timeout", "5"]);
    let report = Finished::run(command.env("RUNTASK_HMAC_KEY", KEY)).await.json(exit_code);
    let faults = report.list("checks").iter().filter(|check| check["grade"] != "ok");
    (faults.map(|check| format!("{}: {}", check.text("check"), check.text("grade"))).collect(), report.to_string())
}

#[tokio::test]
async fn each_mistake_is_named() {
    let receiver = Receiver::start().await;
    let cases = [
        ("shuns-verification", "verification: wrong", "400"),
        ("takes-any-signature", "signature: wrong", "accepted a bad signature"),
        ("takes-no-signature", "signature: wrong", "accepted an empty signature"),
        ("silent", "callback: wrong", "no callback"),
        ("only-beats", "callback: wrong", "only heartbeats"),
        ("bad-status", "callback: wrong", "status must be running, passed or failed"),
        ("no-token", "callback: wrong", "access_token"),
        ("flat", "callback: warning", "data.type"),
        ("fickle", "repeated delivery: wrong", "passed, and then failed"),
        ("breaks-on-repeat", "repeated delivery: wrong", "409"),
        ("works-twice", "repeated delivery: warning", "called back again"),
    ];
    let check = async |(name, fault, detail): (&'static str, &str, &str)| {
        let seen = std::sync::Arc::new(parking_lot::Mutex::new(std::collections::HashSet::new()));
        receiver.on(name, move |hook| behave(name, !seen.lock().insert(hook.id().to_owned()), hook));
        let (faults, report) = faults(&format!("{}/{name}", receiver.url), i32::from(fault.ends_with("wrong"))).await;
        assert_eq!(faults, [fault], "{name}: {report}");
        assert_has(&report, detail);
    };
    futures::future::join_all(cases.map(check)).await;
}

async fn behave(name: &str, is_repeat: bool, hook: Hook) -> StatusCode {
    let signature = &hook.headers["x-tfc-task-signature"];
    let is_signed = *signature == runtask_wire::sign_webhook(KEY, std::str::from_utf8(&hook.raw).unwrap());
    match name {
        "takes-any-signature" => {}
        "takes-no-signature" if signature.is_empty() => {}
        _ if !is_signed => return StatusCode::UNAUTHORIZED,
        _ => {}
    }
    match (name, is_repeat) {
        ("shuns-verification", _) if hook.token() == "test-token" => return StatusCode::BAD_REQUEST,
        _ if hook.token() == "test-token" => {}
        ("breaks-on-repeat", true) => return StatusCode::CONFLICT,
        ("fickle", true) => hook.fail().await,
        ("works-twice", true) => hook.pass().await,
        ("silent", _) | (_, true) => {}
        ("only-beats", _) => drop(hook.report("running").await),
        ("bad-status", _) => drop(hook.report("success").await),
        ("no-token", _) => {
            drop(hook.api().with_token("").post(&hook.path("/callback"), json!({ "status": "passed" })).await)
        }
        ("flat", _) => drop(hook.call_back(json!({ "status": "passed" })).await),
        _ => hook.pass().await,
    }
    StatusCode::OK
}

#[tokio::test]
async fn an_endpoint_that_is_not_there_exits_2() {
    Finished::run(&mut runtask(&["check-endpoint", &format!("http://{}", free_address())]))
        .await
        .refused("cannot reach");
}

#[tokio::test]
async fn the_python_example_gets_nothing_wrong_and_gates_a_real_run() {
    let Some(python) = tool("python3") else { return };
    let address = free_address();
    let mut command = program(python, &[&example_path("receiver.py"), address.rsplit(':').next().unwrap()]);
    command.env("RUNTASK_HMAC_KEY", KEY);
    let receiver = Process::listening(command, &address).await;
    assert_eq!(faults(&receiver.admin.url, 0).await.0, [""; 0]);

    let world = World::new().await;
    world.checker("example", 0, "mandatory", json!({ "endpoint_url": receiver.admin.url, "hmac_key": KEY })).await;
    for (plan, expected) in [("plan-aws.json", "succeeded"), ("plan.json", "failed")] {
        assert_eq!(
            world.admin.settled(&world.start_with(json!({ "plan": sample_json(plan) })).await).await["status"],
            expected
        );
    }
}
