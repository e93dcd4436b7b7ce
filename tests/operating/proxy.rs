//! The server behind nginx: with its defaults, and with the example's configuration.

use crate::support::*;

struct Nginx {
    api: Api,
    process: Process,
    folder: tempfile::TempDir,
}

impl Nginx {
    /// `http` is the content of that block, with `ADDRESS` for where it listens.
    async fn start(scheme: &str, http: &str) -> Option<Self> {
        let (nginx, folder, address) = (tool("nginx")?, tempfile::tempdir().unwrap(), free_address());
        let temporary =
            ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};"));
        let (temporary, http) = (temporary.concat(), http.replace("ADDRESS", &address));
        let main = "daemon off; master_process off; pid nginx.pid; error_log stderr warn; events {}";
        let file = folder.path().join("nginx.conf");
        std::fs::write(&file, format!("{main} http {{ access_log access.log; {temporary}\n{http}\n}}")).unwrap();
        let command = program(nginx, &["-p", folder.path().to_str().unwrap(), "-c", file.to_str().unwrap()]);
        let api = Api { url: format!("{scheme}://{address}"), token: ADMIN_TOKEN.to_owned() };
        Some(Self { api, process: Process::listening(command, &address).await, folder })
    }

    /// With nothing set but `location`.
    async fn plain(location: &str) -> Option<Self> {
        Self::start("http", &format!("server {{ listen ADDRESS; location / {{ {location} }} }}")).await
    }

    fn access_log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("access.log")).unwrap()
    }
}

/// Of more than 1 MiB.
fn large_plan_file() -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, large_plan(700, "create").to_string()).unwrap();
    assert!(file.as_file().metadata().unwrap().len() > 1 << 20);
    file
}

#[tokio::test]
async fn the_command_line_names_a_proxys_limit_on_size_and_on_time() {
    let (world, plan) = (World::new().await, large_plan_file());
    let Some(nginx) = Nginx::plain(&format!("proxy_pass {}; proxy_read_timeout 1s;", world.admin.url)).await else {
        return;
    };
    let refused = nginx.api.cli(&["gate", "post_plan", "-w", "app", "--plan", plan.path().to_str().unwrap()]).await;
    ["a proxy (nginx", "answered 413", "client_max_body_size"].iter().for_each(|part| refused.refused(part));
    assert_lacks(&refused.stderr, "is that a runtask server");

    world.mandatory("scan", 0).await;
    let late = nginx.api.cli(&["gate", "post_plan", "-w", "app", "--no-plan", "--reconnect-seconds", "0"]).await;
    ["answered 504", "proxy_read_timeout"].iter().for_each(|part| late.refused(part));
}

#[tokio::test]
async fn the_command_line_names_a_proxys_other_refusals() {
    let unserved = format!("proxy_pass http://{};", free_address());
    for (location, cause) in [
        (
            "return 302 https://sign-in.example.com/start?state=dummy-state;",
            "redirects to https://sign-in.example.com/start;",
        ),
        ("return 403;", "let /api through"),
        ("return 429;", "how many requests"),
        ("return 524;", "answered 524: it stopped waiting for runtask"),
        (&unserved, "answered 502 Bad Gateway: it cannot reach runtask"),
        ("return 404;", "is that a runtask server?"),
    ] {
        let Some(nginx) = Nginx::plain(location).await else { return };
        nginx.api.cli(&["runs", "list", "--reconnect-seconds", "0"]).await.refused(cause);
    }
}

/// The shortest default timeout among common proxies and load balancers is 29 s.
#[tokio::test]
async fn no_command_asks_for_an_answer_to_be_held_longer_than_25_seconds() {
    let world = World::new().await;
    let Some(nginx) = Nginx::plain(&format!("proxy_pass {};", world.admin.url)).await else { return };
    let plans = world.roots(&["dns"], json!({})).await;
    world.scan_everywhere().await;
    let longest_wait = async |args: &[&str], hook: Option<Hook>| {
        let before = nginx.access_log().len();
        let command = nginx.api.command(args).spawn().unwrap();
        let hook = match hook {
            Some(hook) => hook,
            None => world.receiver.next("scan").await,
        };
        // nginx logs a request when it is answered, and news of the run ends a wait.
        let has_waited = async || {
            let event = json!({ "type": "test.news", "payload": {} });
            world.admin.post(&format!("runs/{}/events", hook.body.text("run_id")), event).await.created();
            nginx.access_log()[before..].contains("wait=").then_some(())
        };
        eventually("a held request", has_waited).await;
        hook.pass().await;
        Finished::wait(command).await.exited(0);
        let seconds = |rest: &str| rest.split(['&', ' ']).next().unwrap().parse::<u32>().unwrap();
        nginx.access_log()[before..].split("wait=").skip(1).map(seconds).max().unwrap()
    };
    assert!(longest_wait(&["gate", "post_plan", "-w", "app", "--no-plan"], None).await <= 25);
    assert!(longest_wait(&["gate", "post_plan", "--plans", plans.path()], None).await <= 25);
    let run = world.start_with(json!({ "last_stage": "post_plan" })).await;
    let hook = world.receiver.next("scan").await;
    assert!(longest_wait(&["runs", "logs", &run, "--follow"], Some(hook)).await <= 25);
}

#[tokio::test]
async fn the_example_takes_a_large_plan_holds_an_answer_and_streams_events() {
    let (world, certificates, plan) = (World::new().await, Certificates::new(), large_plan_file());
    let example = std::fs::read_to_string(example_path("nginx.conf")).unwrap();
    let number =
        |name: &str, unit| example.split_once(name).unwrap().1.split_once(unit).unwrap().0.trim().parse::<usize>();
    assert!(number("proxy_read_timeout", 's').unwrap() > 300, "`?wait=` holds an answer for 300 s at most");
    assert!(number("client_max_body_size", 'm').unwrap() << 20 > runtask_plan::MAX_BYTES);
    let example = example
        .replace("listen 443", "listen ADDRESS")
        .replace("http://127.0.0.1:7420", &world.admin.url)
        .replace("/etc/runtask/cert.pem", certificates.file("cert").to_str().unwrap())
        .replace("/etc/runtask/key.pem", certificates.file("key").to_str().unwrap());
    // This stands for the default of 60 s, which the example must replace.
    let Some(nginx) = Nginx::start("https", &format!("proxy_read_timeout 1s;\n{example}")).await else { return };

    let mut gate = nginx.api.command(&["gate", "post_plan", "-w", "app", "--plan", plan.path().to_str().unwrap()]);
    Finished::run(gate.env("RUNTASK_CA_CERT", certificates.file("ca"))).await.exited(0);

    world.mandatory("scan", 0).await;
    let run = world.start().await;
    let get = |path: &str| {
        certificates.client().get(format!("{}/api/v1/runs/{run}{path}", nginx.api.url)).bearer_auth(ADMIN_TOKEN)
    };
    let held = tokio::spawn(Reply::to(get("?wait=120")));
    let mut stream = get("/events").header("accept", "text/event-stream").send().await.unwrap();
    let first = tokio::time::timeout(PATIENCE, stream.chunk()).await.unwrap().unwrap().unwrap();
    assert_has(&String::from_utf8_lossy(&first), "run.created");
    assert_eq!(Reply::to(get("?wait=2")).await.ok()["status"], "running");
    world.receiver.next("scan").await.report_with("passed", "after the silence", &[]).await.ok();
    assert_eq!(statuses(&held.await.unwrap().ok()), "succeeded: scan=passed");
    assert_has(&stream.text().await.unwrap(), "after the silence");
    assert_lacks(&nginx.process.log(), "buffered to a temporary file");
    assert_eq!(nginx.access_log(), "");
}
