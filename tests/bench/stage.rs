//! The unit of speed: one stage of three checkers and a gate.

use std::time::Duration;

use crate::load;
use crate::support::*;

const STATEMENTS: &str = "runtask_sql_statements_total";

pub(crate) async fn run() {
    let receiver = load::start_receiver().await;
    println!(
        "| system | clients | stages/s | p50 ms | p99 ms | statements a stage | peak MiB |\n|{}",
        " --- |".repeat(7)
    );
    for (name, database) in crate::databases().await {
        let server = Process::start(&database).await;
        load::configure(&server.admin, "bench", &receiver, 3).await;
        load::drive(&server.admin, "bench", 4, 64, Duration::from_secs(2)).await;
        for (clients, seconds) in [(64, 10), (1, 4)] {
            let before = server.admin.metric(STATEMENTS).await;
            let measured = load::drive(&server.admin, "bench", 4, clients, Duration::from_secs(seconds)).await;
            let statements = (server.admin.metric(STATEMENTS).await - before) / measured.times.len() as f64;
            println!(
                "| {name} | {clients} | {:.0} | {:.1} | {:.1} | {statements:.1} | {:.0} |",
                measured.rate(),
                measured.percentile_ms(50),
                measured.percentile_ms(99),
                load::peak_memory(server.pid()),
            );
        }
    }
}
