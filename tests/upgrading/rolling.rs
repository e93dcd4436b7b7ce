//! Nodes of two neighbouring releases on one PostgreSQL. The later release is this one with a migration more.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use runtask_engine::organization::Operator;
use runtask_engine::{Engine, Settings};
use sqlx::{Connection, Executor, PgConnection};
use tokio::sync::RwLock;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::support::*;

const CLIENTS: usize = 8;
/// Between two steps of the upgrade.
const RUNS_A_STEP: usize = 25;
/// Prepared statements read all columns of these tables, and commits write to some.
const WIDENED: [&str; 8] = ["users", "workspaces", "run_tasks", "bindings", "runs", "results", "events", "outbox"];

struct Node {
    api: Api,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Node {
    async fn start(world: &World, settings: &Settings) -> Self {
        let (listener, stop) = (listen(), CancellationToken::new());
        let api = Api { url: format!("http://{}", listener.local_addr().unwrap()), ..world.admin.clone() };
        let (engine, _) = Engine::start(settings.clone()).await.unwrap();
        Self { api, task: tokio::spawn(runtask_api::serve(engine, listener, Default::default(), stop.clone())), stop }
    }

    async fn stop(self) {
        self.stop.cancel();
        self.task.await.unwrap();
    }
}

/// Takes nodes in turn. One is taken out only when its requests have been answered, and no request is sent twice.
#[derive(Default)]
struct Balancer {
    nodes: parking_lot::Mutex<Vec<Arc<RwLock<Api>>>>,
    turn: AtomicUsize,
}

impl Balancer {
    fn add(&self, node: &Node) {
        self.nodes.lock().push(Arc::new(RwLock::new(node.api.clone())));
    }

    async fn remove_oldest(&self) {
        let oldest = self.nodes.lock().remove(0);
        drop(oldest.write().await);
    }

    fn next(&self) -> tokio::sync::OwnedRwLockReadGuard<Api> {
        let nodes = self.nodes.lock();
        nodes[self.turn.fetch_add(1, Ordering::Relaxed) % nodes.len()].clone().try_read_owned().unwrap()
    }
}

fn later_release(world: &World, is_compatible: bool) -> Settings {
    let mut settings = world.server.settings.clone();
    let version = settings.schema.version();
    let mut migration = WIDENED.map(|table| format!("ALTER TABLE {table} ADD COLUMN later TEXT;")).concat();
    migration.extend(is_compatible.then(|| format!("INSERT INTO compatibility VALUES ({}, {version});", version + 1)));
    settings.schema.later_migrations.push(migration);
    settings
}

/// Starts a run that is to get `verdict`, and reads it and other records through any node until it has ended.
async fn run_to(balancer: &Balancer, verdict: &str) {
    let start =
        json!({ "workspace": "app", "through": "post_plan", "message": verdict, "plan": sample_json("plan.json") });
    let id = balancer.next().post("runs", start).await.id();
    for path in ["workspaces/app", "users", "run-tasks", "runs?limit=3", &format!("runs/{id}/events")] {
        balancer.next().get(path).await.ok();
    }
    let ended = async || {
        Some(balancer.next().get(&format!("runs/{id}?wait=1")).await.ok()).filter(|run| run["status"] != "running")
    };
    let run = eventually("the run to end", ended).await;
    let expected = match verdict {
        "passed" => "succeeded: first=passed | second=passed",
        _ => "failed: first=passed | second=failed",
    };
    assert_eq!(statuses(&run), expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn three_nodes_are_replaced_one_at_a_time_under_load_with_no_failed_request_and_no_wrong_verdict() {
    let Some(_) = postgres_url() else { return };
    let (mut world, balancer) = (World::new().await, Arc::new(Balancer::default()));
    let refused_callbacks = Arc::new(parking_lot::Mutex::new(Vec::new()));
    for (name, priority) in [("first", 0), ("second", 1)] {
        world.mandatory(name, priority).await;
        let (balancer, refused) = (balancer.clone(), refused_callbacks.clone());
        world.receiver.on(name, move |hook| {
            let (node, refused) = (balancer.next(), refused.clone());
            async move {
                let status = if name == "first" { "passed" } else { hook.body.text("run_message") };
                let reply =
                    node.with_token(hook.token()).post(&hook.path("/callback"), json!({ "status": status })).await;
                refused.lock().extend((reply.status != 200).then(|| reply.text()));
            }
        });
    }
    world.server.stop().await;
    let (mut old, mut new) = (Vec::new(), Vec::new());
    for _ in 0..3 {
        old.push(Node::start(&world, &world.server.settings).await);
    }
    old.iter().for_each(|node| balancer.add(node));

    let (ended, is_done) = (AtomicUsize::new(0), AtomicBool::new(false));
    let client = async |number: usize| {
        while !is_done.load(Ordering::Relaxed) {
            run_to(&balancer, ["passed", "failed"][number % 2]).await;
            ended.fetch_add(1, Ordering::Relaxed);
        }
    };
    let more_runs = async || {
        for _ in 0..RUNS_A_STEP {
            let before = ended.load(Ordering::Relaxed);
            eventually("a run to end", async || (ended.load(Ordering::Relaxed) > before).then_some(())).await;
        }
    };
    let upgrade = async {
        for node in old {
            more_runs().await;
            balancer.remove_oldest().await;
            node.stop().await;
            new.push(Node::start(&world, &later_release(&world, true)).await);
            balancer.add(new.last().unwrap());
        }
        more_runs().await;
        is_done.store(true, Ordering::Relaxed);
    };
    tokio::join!(futures::future::join_all((0..CLIENTS).map(client)), upgrade);

    assert_eq!(*refused_callbacks.lock(), [""; 0]);
    let stored = world
        .server
        .database
        .texts("SELECT id FROM runs WHERE later IS NULL AND status IN ('succeeded', 'failed')")
        .await;
    assert_eq!(stored.len(), ended.load(Ordering::Relaxed));
    for node in new {
        node.stop().await;
    }
}

#[tokio::test]
async fn a_node_that_may_no_longer_write_stops_committing_and_sending_and_the_later_one_goes_on() {
    let Some(_) = postgres_url() else { return };
    let world = World::new().await;
    world.mandatory("scan", 0).await;
    world.receiver.answers("scan", 500);
    let run = world.start().await;
    world.result_when(&run, "scan", |result| result["delivery"]["next_attempt_at"].is_string()).await;
    Node::start(&world, &later_release(&world, false)).await.stop().await;

    // The next attempt is due, and only the old node is there to make it.
    let sent = world.receiver.count("scan");
    world.server.pass_seconds(60);
    for reply in [world.admin.get("/readyz").await, world.admin.post("workspaces", json!({ "name": "new" })).await] {
        assert_eq!(reply.status, 503);
    }
    assert_eq!(world.admin.post("runs", json!({ "workspace": "app" })).await.status, 503);
    assert_eq!(world.receiver.count("scan"), sent);
    let refusal = Engine::start(world.server.settings.clone()).await.err().unwrap();
    assert_has(&refusal.to_string(), "newer than this runtask");

    world.receiver.answers("scan", 200);
    let later = Node::start(&world, &later_release(&world, false)).await;
    later.api.run_when(&run, |run| results(run).all(|result| result["delivery"]["delivered_at"].is_string())).await;
    let hook = world.receiver.next("scan").await;
    assert_eq!(hook.report("passed").await.status, 503);
    later.api.with_token(hook.token()).post(&hook.path("/callback"), json!({ "status": "passed" })).await.ok();
    assert_eq!(statuses(&later.api.settled(&run).await), "succeeded: scan=passed");
    later.stop().await;
}

#[tokio::test]
async fn what_needs_every_node_upgraded_is_refused_while_an_older_one_runs_and_then_keeps_it_out() {
    let Some(_) = postgres_url() else { return };
    let mut world = World::new().await;
    let settings = later_release(&world, true);
    let later = Node::start(&world, &settings).await;
    // Until then the earlier release can start again, but not work at the database.
    world.server.stop().await;
    world.server.resume().await;
    world.admin.post("workspaces", json!({ "name": "by-the-older-node" })).await.created();
    assert_has(
        &Operator::connect(world.server.settings.clone()).await.err().unwrap().to_string(),
        "newer than this runtask",
    );

    let held = format!(
        "SELECT mode FROM pg_locks WHERE classid = {} AND objid = hashtext(current_schema())::oid",
        7_420_000 + world.server.settings.schema.version()
    );
    eventually("the older node's lock", async || world.server.database.texts(&held).await.pop()).await;
    let operator = Operator::connect(settings).await.unwrap();
    assert_has(&operator.finish_upgrade().await.unwrap_err().to_string(), "until every node has been upgraded");
    world.server.stop().await;
    assert!(eventually("the older node to go", async || operator.finish_upgrade().await.ok()).await);
    assert!(!operator.finish_upgrade().await.unwrap());
    operator.close().await;
    assert_has(
        &Engine::start(world.server.settings.clone()).await.err().unwrap().to_string(),
        "newer than this runtask",
    );
    later.api.post("workspaces", json!({ "name": "by-the-later-node" })).await.created();
    later.stop().await;
}

#[tokio::test]
async fn a_migration_gives_way_to_a_backup_and_the_older_node_goes_on_writing() {
    let Some(_) = postgres_url() else { return };
    let world = World::new().await;
    let database = &world.server.database;
    let mut backup = PgConnection::connect(database.postgres_url().unwrap()).await.unwrap();
    backup.execute("BEGIN; LOCK TABLE outbox IN ACCESS SHARE MODE").await.unwrap();
    let meanwhile = async {
        let waiting = "SELECT mode FROM pg_locks WHERE NOT granted AND relation = 'outbox'::regclass";
        eventually("the migration to wait", async || database.texts(waiting).await.pop()).await;
        world.admin.post("workspaces", json!({ "name": "during-the-backup" })).await.created();
        backup.close().await.unwrap();
    };
    let settings = later_release(&world, true);
    let (later, ()) = tokio::join!(Node::start(&world, &settings), meanwhile);
    assert_eq!(database.texts("SELECT name FROM workspaces WHERE later IS NULL").await.len(), 2);
    later.stop().await;
}

#[tokio::test]
async fn an_upgrade_is_not_finished_under_an_older_nodes_open_transaction() {
    let Some(_) = postgres_url() else { return };
    let mut world = World::new().await;
    world.server.stop().await;
    let (settings, older) = (later_release(&world, true), world.server.settings.schema.version());
    Node::start(&world, &settings).await.stop().await;
    let operator = Operator::connect(settings).await.unwrap();

    let mut unseen = PgConnection::connect(world.server.database.postgres_url().unwrap()).await.unwrap();
    let begin = format!("SET runtask.schema = {}; BEGIN; SELECT begin_writing({older})", older + 1);
    unseen.execute(sqlx::AssertSqlSafe(begin)).await.unwrap();
    assert_has(&operator.finish_upgrade().await.unwrap_err().to_string(), "until every node has been upgraded");
    unseen.execute("COMMIT").await.unwrap();
    let (first, second) = tokio::join!(operator.finish_upgrade(), operator.finish_upgrade());
    assert_ne!(first.unwrap(), second.unwrap());
    operator.close().await;
}
