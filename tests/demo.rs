//! `runtask demo`.

use crate::support::*;

#[tokio::test]
async fn the_bundled_plan_is_blocked_by_what_the_gate_read() {
    let demo = Finished::run(&mut runtask(&["demo"])).await;
    let found = [
        "aws_db_instance.orders is destroyed",
        "aws_security_group.web opens port 22 to 0.0.0.0/0",
        "ingress-check: failed, 2 findings, 1 High",
        "variable environment = production",
        "BLOCKED: post_plan is blocked by release-gate",
    ];
    found.iter().for_each(|line| assert_has(demo.exited(0), line));
}

#[tokio::test]
async fn another_plan_gets_another_verdict() {
    let demo = async |plan| Finished::run(&mut runtask(&["demo", "--plan", &sample_path(plan)])).await;
    assert_has(demo("plan-no-resources.json").await.exited(0), "PASSED");
    assert_has(demo("plan.json").await.exited(0), "terraform_data.del is destroyed");
    demo("not-a-plan-log.json").await.refused("terraform show -json");
}
