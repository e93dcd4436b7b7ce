//! A large plan is uploaded and served redacted to ten checkers at once, while small runs go on.

use std::time::{Duration, Instant};

use futures::future::join_all;

use crate::load;
use crate::support::*;

const MIB: f64 = (1 << 20) as f64;

/// Every resource has a secret of its own, marked once and repeated inside a longer string.
fn plan(mebibytes: usize) -> String {
    let (mut changes, mut values, mut size) = (Vec::new(), Vec::new(), 0);
    while size < mebibytes << 20 {
        let (name, secret) = (format!("n{}", changes.len()), format!("secret-{}", runtask_engine::id::random_text(24)));
        let rule = |port| json!({ "from_port": port, "to_port": port, "protocol": "tcp", "cidr_blocks": ["10.0.0.0/16"], "description": null });
        let after = json!({
            "id": runtask_engine::id::random_text(32), "name": name, "password": secret, "url": format!("db://app:{secret}@{name}"),
            "ingress": ([22, 80, 443, 5432, 8080].map(rule)), "tags": { "team": "payments", "environment": "production" },
        });
        let (address, marks) = (format!("aws_db_instance.{name}"), json!({ "password": true }));
        let change = json!({ "actions": ["update"], "before": after, "after": after, "before_sensitive": marks, "after_sensitive": marks });
        let change =
            json!({ "address": address, "type": "aws_db_instance", "name": name, "change": change }).to_string();
        let value = json!({ "address": address, "type": "aws_db_instance", "name": name, "values": after, "sensitive_values": marks }).to_string();
        size += change.len() + value.len() + 2;
        changes.push(change);
        values.push(value);
    }
    let (values, changes) = (values.join(","), changes.join(","));
    format!(
        r#"{{"format_version":"1.2","planned_values":{{"root_module":{{"resources":[{values}]}}}},"resource_changes":[{changes}]}}"#
    )
}

pub(crate) async fn run() {
    let receiver = load::start_receiver().await;
    load::heading(&[
        "database",
        "plan MiB",
        "upload s",
        "ten downloads s",
        "peak MiB",
        "peak / size",
        "other stages",
        "their slowest ms",
    ]);
    for mebibytes in [10, 100] {
        let plan = plan(mebibytes);
        for (name, database) in crate::databases().await {
            let world = World::of_process(&database).await;
            load::configure(&world.admin, "small", &receiver, 3).await;
            let names: Vec<_> = (0..10).map(|number| format!("checker{number}")).collect();
            for name in &names {
                world.mandatory(name, 0).await;
            }
            let run = world.start_with(json!({ "through": null })).await;
            let (body, started) = (plan.clone(), Instant::now());
            let is_done = std::cell::Cell::new(false);
            let large = async {
                world.admin.send("PUT", &format!("runs/{run}/plan"), body).await.ok();
                let uploaded = started.elapsed();
                world.admin.post(&format!("runs/{run}/advance"), json!({ "through": "post_plan" })).await.ok();
                let downloads =
                    join_all(names.iter().map(async |name| world.receiver.next(name).await.get("/plan-json").await))
                        .await;
                is_done.set(true);
                (uploaded, started.elapsed() - uploaded, downloads)
            };
            let (target, mut others) = (load::Target::runtask(&world.admin, "small", 4), Vec::new());
            let small = async {
                while !is_done.get() {
                    others.extend(load::drive(&target, 1, Duration::from_millis(200)).await.times);
                }
            };
            let ((uploaded, served, downloads), ()) = tokio::join!(large, small);
            let first = downloads[0].text();
            assert!(
                first.ends_with("}]}")
                    && !first.contains("secret-")
                    && downloads.iter().all(|other| other.bytes == downloads[0].bytes)
            );
            let (size, peak) = (plan.len() as f64 / MIB, load::peak_memory(world.server.pid()));
            let slowest = others.iter().max().map_or(f64::NAN, |time| time.as_secs_f64() * 1000.0);
            println!(
                "| {name} | {size:.0} | {:.2} | {:.2} | {peak:.0} | {:.1} | {} | {slowest:.0} |",
                uploaded.as_secs_f64(),
                served.as_secs_f64(),
                peak / size,
                others.len(),
            );
        }
    }
}
