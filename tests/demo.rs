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

#[tokio::test]
async fn with_ui_it_stays_up_with_sample_runs_and_an_approval_behind_a_link() {
    use tokio::io::AsyncBufReadExt;
    let mut demo = runtask(&["demo", "--ui"]).spawn().unwrap();
    let mut lines = tokio::io::BufReader::new(demo.stdout.take().unwrap()).lines();
    let link = eventually("the link", async || {
        lines.next_line().await.unwrap().filter(|line| line.contains("/sign-in/link/"))
    })
    .await;
    let nobody =
        Visitor::new(&Api { url: link.trim().split("/sign-in").next().unwrap().to_owned(), token: String::new() });
    let admin = nobody.with_cookies_of(&nobody.get(link.trim()).await);
    assert_has(&admin.get("/runs").await.text(), "Retire the old orders database");
    assert_has(&admin.get("/approvals").await.text(), "Move the web server to the new image");
    Process::signal(demo.id().unwrap(), "INT").await;
    Finished::wait(demo).await.exited(0);
}
