//! Work that a release left in flight is finished by today's server, with the tokens that the release issued.

use super::breaks::{self, assert_none};
use super::release::{Upgraded, V0_1_0, releases};
use crate::support::*;

const SECRET: &str = "dummy-secret-value";

/// For the run task `gate`, which is shown a plan's secrets.
async fn pass_the_gate(upgraded: &Upgraded) -> Hook {
    let gate = upgraded.next("gate").await;
    assert_eq!(gate.get("/plan-json").await.ok(), sample_json("plan.json"));
    gate.pass().await;
    gate
}

async fn assert_plan_is_redacted(hook: &Hook) {
    let plan = hook.get("/plan-json").await.ok().to_string();
    assert_has(&plan, r#""password":"(sensitive value)""#);
    assert_lacks(&plan, SECRET);
}

#[tokio::test]
async fn the_runs_read_as_they_did() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        for (path, then) in upgraded.then["answers"].as_object().unwrap() {
            assert_none(&breaks::in_document(then, &upgraded.world.admin.get(path).await.ok()));
        }
    }
}

#[tokio::test]
async fn delivered_webhooks_are_called_back_and_not_sent_again() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let (world, run) = (&upgraded.world, upgraded.run("awaiting"));
        // One token is signed with the server's secret, and the other with an application's.
        for name in ["scan", "vendor"] {
            let hook = upgraded.sent(name);
            assert_plan_is_redacted(&hook).await;
            hook.report_with("passed", "done", &[("LATE", "info")]).await.ok();
        }
        let gate = upgraded.next("gate").await;
        let prior = gate.get("/prior-results").await.ok();
        assert_eq!(prior["prior_results"][0].each("outcomes", "outcome_id"), json!(["EARLY", "LATE"]));
        gate.pass().await;
        assert_eq!(statuses(&world.run(run).await), "succeeded: scan=passed vendor=passed | gate=passed");
        assert_eq!([world.receiver.count("scan"), world.receiver.count("vendor")], [0, 0]);
    }
}

#[tokio::test]
async fn an_undelivered_webhook_is_delivered() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let hook = upgraded.next("flaky").await;
        assert_plan_is_redacted(&hook).await;
        assert_eq!(hook.get("/configuration").await.bytes, b"\x1f\x8b an archive");
        hook.pass().await;
        let run = upgraded.world.run(upgraded.run("undelivered")).await;
        assert_eq!(statuses(&run), "succeeded: scan=failed | flaky=passed");
    }
}

#[tokio::test]
async fn an_approval_keeps_its_first_vote_and_passes_on_the_second() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let (world, run) = (&upgraded.world, upgraded.run("approval"));
        let (first, second) = (upgraded.user("first-approver"), upgraded.user("second-approver"));
        assert_eq!(second.get("approvals").await.ok().each("items", "run_id"), json!([run]));
        let approval = format!("approvals/{}", world.result(run, "sign-off").await.text("id"));
        let shown = second.get(&approval).await.ok();
        assert_eq!(shown.list("resource_changes").len(), 10);
        assert_lacks(&shown.to_string(), SECRET);

        let (decision, vote) =
            (format!("{approval}/decision"), json!({ "decision": "approve", "comment": "after it" }));
        first.post(&decision, vote.clone()).await.is(409);
        let decided = second.post(&decision, vote).await.ok();
        assert_eq!(decided["approval"].each("decisions", "comment"), json!(["before the upgrade", "after it"]));
        assert_eq!(statuses(&world.run(run).await), "succeeded: sign-off=passed");
    }
}

#[tokio::test]
async fn a_run_that_waits_between_stages_is_advanced_by_whoever_started_it() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let (ci, run) = (upgraded.user("ci"), upgraded.run("waiting"));
        ci.post(&format!("runs/{run}/advance"), json!({ "through": "pre_apply" })).await.ok();
        assert_eq!(pass_the_gate(&upgraded).await.body["stage"], "pre_apply");
        assert_eq!(statuses(&ci.settled(run).await), "succeeded: scan=passed | gate=passed");
    }
}

#[tokio::test]
async fn a_plan_keeps_its_digest_and_can_be_sent_again() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let (ci, run) = (upgraded.user("ci"), format!("runs/{}", upgraded.run("waiting")));
        let stored = ci.get(&run).await.ok()["plan"].clone();
        assert_eq!(ci.send("PUT", &format!("{run}/plan"), sample("plan.json")).await.ok()["plan"], stored);
        assert_eq!(ci.send("PUT", &format!("{run}/plan"), sample("plan-aws.json")).await.status, 409);
        let new = ci.post("runs", json!({ "workspace": "waiting", "plan": sample_json("plan.json") })).await.created();
        // The digests of 0.1.0 had no key.
        assert_eq!(new["plan"]["digest"] == stored["digest"], release != V0_1_0);
    }
}

#[tokio::test]
async fn a_stored_plan_has_the_change_set_that_it_would_get_now() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let (admin, stored) = (&upgraded.world.admin, upgraded.run("waiting"));
        let new =
            admin.post("runs", json!({ "workspace": "waiting", "plan": sample_json("plan.json") })).await.created();
        let mut summary = new["change_summary"].clone();
        if release != V0_1_0 {
            // It stored its counts, and did not have this one.
            summary["unseen_provisioners"] = json!(0);
        }
        assert_eq!((&upgraded.world.run(stored).await["change_summary"], &summary["replace"]), (&summary, &json!(2)));
        let changes = async |run: &str| admin.get(&format!("runs/{run}/changes")).await.ok();
        assert_eq!(changes(stored).await, changes(new.text("id")).await);

        admin.post(&format!("runs/{stored}/advance"), json!({ "through": "pre_apply" })).await.ok();
        let listed = upgraded.next("gate").await.get("/resource-changes").await.ok();
        assert!(listed.list("resource_changes").iter().any(|change| change["previous_address"].is_string()));
    }
}

#[tokio::test]
async fn a_blocked_run_is_retried() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let (world, run) = (&upgraded.world, upgraded.run("blocked"));
        world.admin.post(&format!("runs/{run}/retry"), json!({ "reason": "mended" })).await.ok();
        upgraded.next("scan").await.pass().await;
        pass_the_gate(&upgraded).await;
        let retried = world.run(run).await;
        assert_eq!(statuses(&retried), "succeeded: scan=passed | gate=passed");
        assert_eq!(retried.each("superseded_results", "status"), json!(["failed", "skipped"]));
    }
}

#[tokio::test]
async fn a_blocked_run_is_overridden() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let (world, run) = (&upgraded.world, upgraded.run("blocked"));
        world.admin.post(&format!("runs/{run}/resume"), json!({ "reason": "known" })).await.ok();
        assert_eq!(pass_the_gate(&upgraded).await.body.each("prior_results", "overridden"), json!([true]));
        assert_eq!(statuses(&world.run(run).await), "succeeded: scan=failed | gate=passed");
    }
}

#[tokio::test]
async fn queued_github_posts_are_sent_in_order() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        upgraded.world.outbox_drained().await;
        let posted = upgraded.github.posted(&format!("/repos/acme/app/statuses/{HEAD_SHA}"), 2).await;
        assert_eq!(
            posted.iter().map(|status| [status.text("context"), status.text("state")]).collect::<Vec<_>>(),
            [["runtask/posting/pre_plan", "success"], ["runtask/posting/post_plan", "success"]]
        );
        let comments = upgraded.github.posted("/repos/acme/app/issues/8/comments", 2).await;
        assert_eq!(comments.len(), 2);
        for (comment, words) in comments.iter().zip(["Started a run", "**succeeded**"]) {
            assert_has(comment.text("body"), words);
            assert_has(comment.text("body"), upgraded.run("posting"));
        }
    }
}

#[tokio::test]
async fn a_session_still_submits_a_form_and_its_password_still_signs_in() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let (world, run, session) = (&upgraded.world, upgraded.run("approval"), &upgraded.then["session"]);
        let visitor = upgraded.browser("session");
        let page = format!("/approvals/{}", world.result(run, "sign-off").await.text("id"));
        assert_has(&visitor.get(&page).await.text(), "before the upgrade");
        let plan = world.run(run).await["plan"].take();
        visitor.post(&page, &[("decision", "approve"), ("plan_digest", plan.text("digest"))]).await.is(303);
        assert_eq!(statuses(&world.run(run).await), "succeeded: sign-off=passed");

        let nobody = Visitor::new(&world.admin);
        let signed_in =
            nobody.post("/sign-in", &[("name", "second-approver"), ("password", session.text("password"))]).await;
        assert_has(&nobody.with_cookies_of(&signed_in).get("/settings").await.text(), "second-approver");
    }
}

#[tokio::test]
async fn a_workspaces_state_and_variables_read_as_they_did() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let (vendor, then) = (upgraded.sent("vendor"), &upgraded.then["reads"]);
        assert_eq!(vendor.get("/state").await.ok(), then["state"]);
        assert_none(&breaks::in_document(&then["variables"], &vendor.get("/variables").await.ok()));
    }
}

#[tokio::test]
async fn a_new_run_joins_the_old_ones() {
    for release in releases() {
        let upgraded = Upgraded::start(release).await;
        let ci = upgraded.user("ci");
        let request = json!({ "workspace": "waiting", "through": "post_plan", "plan": sample_json("plan.json") });
        let run = ci.post("runs", request).await.id();
        upgraded.next("scan").await.pass().await;
        assert_eq!(statuses(&ci.settled(&run).await), "succeeded: scan=passed");
        assert_eq!(
            ci.get("runs?workspace=waiting").await.ok().each("items", "id"),
            json!([run, upgraded.run("waiting")])
        );
    }
}
