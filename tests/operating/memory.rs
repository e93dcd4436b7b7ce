//! A large plan takes only a few times its size in memory.
#![cfg(target_os = "linux")]

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

/// Large enough that the few MiB which any comparison may take do not count for much.
const PLAN_BYTES: usize = 12 << 20;
const NEEDLE: &str = "the-last-change";

fn memory(server: &Process, field: &str) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.pid())).unwrap();
    let kib = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    kib.trim_end_matches("kB").trim().parse::<usize>().unwrap() << 10
}

/// Half a plan's worth of numbered pieces.
fn text(piece: impl Fn(usize) -> String) -> String {
    let mut text = String::new();
    while text.len() < PLAN_BYTES / 2 {
        text += &piece(text.len());
    }
    text
}

fn changing(before: String, after: String, is_sensitive: bool) -> Value {
    let (before, after, marks) =
        (json!({ "input": before }), json!({ "input": after }), json!({ "input": is_sensitive }));
    let change = json!({ "actions": ["update"], "before": before, "after": after, "after_sensitive": marks });
    json!({ "format_version": "1.2", "resource_changes": [{ "address": "terraform_data.a", "change": change }] })
}

/// Takes the plan in and shows it, and answers with its changes as the API gives them.
async fn shown_in_under_six_times_its_size(plan: Value) -> String {
    let database = Database::sqlite();
    let world = World::of_process(&database).await;
    let visitor = Visitor::as_admin(&world.admin).await;
    let show = async |plan: &Value| {
        let run = world.start_with(json!({ "plan": plan })).await;
        let (page, changes) = (format!("/runs/{run}/changes?change=0"), format!("runs/{run}/changes"));
        assert_eq!(visitor.get(&page).await.status, 200);
        world.admin.get(&changes).await.text()
    };
    // The pages of the binary that this needs are not the plan's.
    show(&changing("a\n".into(), "b\n".into(), false)).await;
    let before = memory(&world.server, "VmRSS:");
    let changes = show(&plan).await;
    let (taken, size) = (memory(&world.server, "VmHWM:") - before, plan.to_string().len());
    assert!(taken < 6 * size, "{taken} bytes for a plan of {size}");
    changes
}

#[tokio::test]
async fn a_long_text_in_which_one_line_changes() {
    let before = text(|at| format!("{at:x}\n"));
    let plan = changing(before.clone(), before + NEEDLE, false);
    assert_has(&shown_in_under_six_times_its_size(plan).await, NEEDLE);
}

#[tokio::test]
async fn a_long_text_in_which_every_line_changes() {
    let [before, after] = ["old", "new"].map(|word| text(|at| format!("{word} line at {at:x}\n")));
    assert!(shown_in_under_six_times_its_size(changing(before, after + NEEDLE, false)).await.contains(NEEDLE));
}

#[tokio::test]
async fn long_json_in_one_line() {
    let items = text(|at| format!(r#"{{"number":{at}}},"#));
    let plan = changing(format!(r#"[{items}"old"]"#), format!(r#"[{items}"{NEEDLE}"]"#), false);
    assert!(shown_in_under_six_times_its_size(plan).await.contains(NEEDLE));
}

#[tokio::test]
async fn a_long_secret() {
    let [before, after] = ["old", "new"].map(|word| text(|at| format!("{word}{at:061x}\n")));
    assert_has(&shown_in_under_six_times_its_size(changing(before, after, true)).await, r#""secret":"changed""#);
}

#[tokio::test]
async fn a_large_upload_is_not_read_until_those_before_it_have_made_room() {
    let database = Database::sqlite();
    let world = World::of_process(&database).await;
    let announce = async |mebibytes: usize| {
        let mut stream = TcpStream::connect(world.admin.url.trim_start_matches("http://")).await.unwrap();
        let head = format!(
            "POST /api/v1/runs HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {ADMIN_TOKEN}\r\n\
             Expect: 100-continue\r\nContent-Length: {}\r\n\r\n",
            mebibytes << 20
        );
        stream.write_all(head.as_bytes()).await.unwrap();
        stream
    };
    let asked_for_body = async |mut stream: TcpStream| {
        let mut status = [0; 12];
        tokio::time::timeout(PATIENCE, stream.read_exact(&mut status)).await.unwrap().unwrap();
        assert_eq!(&status, b"HTTP/1.1 100");
        stream
    };
    let first = asked_for_body(announce(256).await).await;
    let _second = asked_for_body(announce(256).await).await;
    let third = announce(17).await;
    // An ordinary plan goes all the way meanwhile.
    world.admin.settled(&world.start_with(json!({ "plan": sample_json("plan.json") })).await).await;
    assert!(third.try_read(&mut [0]).is_err());
    drop(first);
    asked_for_body(third).await;
}
