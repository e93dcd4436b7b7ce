//! The unit of speed: one stage of three checkers and a gate, on each system in turn.

use std::time::Duration;

use crate::load::{self, Target};
use crate::restate::Restate;
use crate::support::*;

const STATEMENTS: &str = "runtask_sql_statements_total";

async fn measure(name: &str, target: &Target, processes: &[&Process], counts_statements: bool) {
    let statements = async || if counts_statements { processes[0].admin.metric(STATEMENTS).await } else { 0.0 };
    // Long enough for Node.js to compile its hot paths.
    load::drive(target, 64, Duration::from_secs(5)).await;
    let before = statements().await;
    let many = load::drive(target, 64, Duration::from_secs(15)).await;
    let statements = (statements().await - before) / many.times.len() as f64;
    let one = load::drive(target, 1, Duration::from_secs(5)).await;
    let memory: Vec<_> = processes.iter().map(|process| format!("{:.0}", load::peak_memory(process.pid()))).collect();
    println!(
        "| {name} | {:.0} | {:.0} | {:.2} | {:.1} | {} | {} |",
        many.rate(),
        many.percentile_ms(99),
        one.percentile_ms(50),
        one.percentile_ms(99),
        memory.join(" + "),
        if counts_statements { format!("{statements:.1}") } else { String::new() },
    );
}

pub(crate) async fn run() {
    let receiver = load::start_receiver().await;
    load::heading(&[
        "system",
        "stages/s, 64 clients",
        "p99 ms",
        "p50 ms, 1 client",
        "p99 ms",
        "peak MiB",
        "statements a stage",
    ]);
    for (name, database) in crate::databases().await {
        let server = Process::start(&database).await;
        load::configure(&server.admin, "bench", &receiver, 3).await;
        measure(&format!("runtask, {name}"), &Target::runtask(&server.admin, "bench", 4), &[&server], true).await;
    }
    if let Some(restate) = Restate::start(&receiver).await {
        measure("Restate + Node.js", &restate.target(), &[&restate.server, &restate.workflow], false).await;
    }
    let ceiling = crate::ceiling::start(&receiver).await;
    measure("no storage", &Target::runtask(&ceiling.admin, "bench", 4), &[&ceiling], false).await;
}
