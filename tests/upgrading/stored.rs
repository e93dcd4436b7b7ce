//! What an earlier release stored still opens, whole. `stored/` has a dump of a database for each migration, and
//! what the API said of it then. Neither is ever edited.

use sqlx::{ConnectOptions, Connection};

use crate::support::*;

const RELEASES: [(&str, &str); 1] = [(include_str!("../stored/0001.sql"), include_str!("../stored/0001.json"))];

/// Later releases may add fields.
#[track_caller]
fn assert_holds(now: &Value, then: &Value, place: &str) {
    match (now, then) {
        (_, Value::Object(members)) => {
            members.iter().for_each(|(name, member)| assert_holds(&now[name], member, &format!("{place}.{name}")));
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            now.iter().zip(then).for_each(|(now, then)| assert_holds(now, then, place));
        }
        _ => assert_eq!(now, then, "{place}"),
    }
}

#[tokio::test]
async fn a_database_of_each_release_reads_the_same_and_its_plan_and_keys_still_work() {
    for (dump, answers) in RELEASES {
        let (database, receiver) = (Database::sqlite(), Receiver::start().await);
        let file = sqlx::sqlite::SqliteConnectOptions::new().filename(database.directory().join("runtask.db"));
        let mut connection = file.create_if_missing(true).foreign_keys(false).connect().await.unwrap();
        sqlx::raw_sql(dump).execute(&mut connection).await.unwrap();
        connection.close().await.unwrap();

        let server = Process::start(&database).await;
        let admin = &server.admin;
        for (path, then) in serde_json::from_str::<serde_json::Map<_, _>>(answers).unwrap() {
            assert_holds(&admin.get(&path).await.ok(), &then, &path);
        }
        let first = async |list| admin.get(list).await.ok()["items"][0].text("id").to_owned();
        let endpoint = json!({ "endpoint_url": format!("{}/scan", receiver.url) });
        admin.put(&format!("run-tasks/{}", first("run-tasks").await), endpoint).await.ok();
        admin.post(&format!("runs/{}/replay", first("runs").await), json!({ "reason": "test" })).await.ok();
        let hook = receiver.next("scan").await;
        let signature = runtask_wire::sign_webhook("the stored HMAC key", std::str::from_utf8(&hook.raw).unwrap());
        assert_eq!(hook.headers["x-tfc-task-signature"], signature);
        assert_has(&hook.get("/plan-json").await.text(), r#""password":"(sensitive value)""#);
    }
}
