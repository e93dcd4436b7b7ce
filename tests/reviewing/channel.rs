//! A channel that asks for a wait is sent nothing until that is over.

use axum::http::StatusCode;

use crate::support::*;

#[tokio::test]
async fn retry_after_holds_every_message_to_the_channel_even_across_a_restart() {
    let in_five_minutes = (chrono::Utc::now() + chrono::Duration::minutes(5)).format("%a, %d %b %Y %H:%M:%S GMT");
    for (status, wait) in [(503, in_five_minutes.to_string()), (429, "300".to_owned())] {
        let mut world = World::new().await;
        world.receiver.on("slack", move |hook| {
            let status = StatusCode::from_u16(if hook.earlier == 0 { status } else { 200 }).unwrap();
            std::future::ready((status, [("retry-after", wait.clone())]))
        });
        let (id, _) = world.admin.user(json!({ "name": "approver" })).await;
        let url = format!("{}/slack", world.receiver.url);
        world.approval(0, json!({ "approvers": [id], "notification_url": url })).await;
        let soon = world.server.settings.clock.now().plus_seconds(200).millis();
        let put_off = async |world: &World, count: usize| {
            let query = format!("SELECT lane FROM outbox WHERE due_at > {soon}");
            let are_put_off = async || {
                assert!(world.receiver.count("slack") <= 1, "the channel was not left alone");
                (world.server.database.texts(&query).await.len() == count).then_some(())
            };
            eventually("the messages to be put off", are_put_off).await;
        };
        world.start().await;
        put_off(&world, 1).await;
        world.server.stop().await;
        world.server.resume().await;
        world.start().await;
        put_off(&world, 2).await;
        assert_eq!(world.receiver.count("slack"), 1);
        world.server.pass_seconds(300);
        world.outbox_drained().await;
        assert_eq!(world.receiver.count("slack"), 3);
    }
}
