//! What a stage of 500 results costs, against one of 50.

use std::time::Duration;

use crate::load::{self, Target};
use crate::support::*;

pub(crate) async fn run() {
    let receiver = load::start_receiver().await;
    load::heading(&["database", "50 results, ms", "500 results, ms", "ratio", "ratio of the server's processor time"]);
    for (name, database) in crate::databases().await {
        let (server, mut targets) = (Process::start(&database).await, Vec::new());
        for results in [50, 500] {
            let workspace = format!("of-{results}");
            load::configure(&server.admin, &workspace, &receiver, results - 1).await;
            targets.push(Target::runtask(&server.admin, &workspace, results as usize));
        }
        let mut costs = Vec::new();
        for target in &targets {
            load::drive(target, 1, Duration::from_secs(1)).await;
            let before = load::cpu_time(server.pid());
            let measured = load::drive(target, 1, Duration::from_secs(5)).await;
            let cpu = load::cpu_time(server.pid()).saturating_sub(before).as_secs_f64() / measured.times.len() as f64;
            costs.push((measured.percentile_ms(50), cpu));
        }
        let [(small, small_cpu), (large, large_cpu)] = costs[..] else { unreachable!() };
        println!("| {name} | {small:.1} | {large:.1} | {:.1} | {:.1} |", large / small, large_cpu / small_cpu);
    }
}
