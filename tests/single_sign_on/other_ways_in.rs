//! No link, password or session lets a linked person stay away from the provider.

use super::*;

const DAY: u64 = 86_400;

impl Company {
    async fn link_for(&self, id: &str) -> String {
        self.admin.post(&format!("users/{id}/sign-in-link"), json!({})).await.created().text("url").to_owned()
    }

    async fn assert_is_stale(&self, link: &str) {
        let nobody = Visitor::new(&self.admin);
        assert_eq!(
            [nobody.get(link).await.status, nobody.post(link, &[("password", PASSWORD)]).await.status],
            [404, 404]
        );
    }
}

#[tokio::test]
async fn a_link_from_before_someone_was_linked_sets_no_password() {
    let company = Company::new().await;
    let ann = company.admin.post("users", json!({ "name": "ann" })).await.id();
    let link = company.link_for(&ann).await;
    company.admin.put(&format!("users/{ann}"), json!({ "oidc_subject": "s-ann" })).await.ok();
    company.assert_is_stale(&link).await;
    assert_eq!(with_password(&company, "ann").await, 401);

    let bo = company.admin.post("users", json!({ "name": "bo" })).await.id();
    let browser = Visitor::as_user(&company.admin, &bo).await;
    let link = company.link_for(&bo).await;
    company.link(&browser, person("bo", json!({}))).await.is(303);
    company.assert_is_stale(&link).await;
}

#[tokio::test]
async fn a_link_for_a_linked_person_ends_with_their_next_single_sign_on() {
    let company = Company::new().await;
    company.sign_in(person("ann", json!({}))).await;
    let link = company.link_for(company.user("ann").await.text("id")).await;
    Visitor::new(&company.admin).get(&link).await.is(200);
    company.sign_in(person("ann", json!({}))).await;
    company.assert_is_stale(&link).await;
}

#[tokio::test]
async fn a_link_for_a_linked_person_gives_nothing_that_lasts() {
    let company = Company::new().await;
    let id = company.admin.post("users", json!({ "name": "ann", "oidc_subject": "s-ann" })).await.id();
    let link = company.link_for(&id).await;
    let browser = Visitor::by_link(&company.admin, &link).await;
    company.assert_is_stale(&link).await;
    let token = company.token_of("ann", &browser).await;

    company.world.server.pass_seconds(DAY / 2);
    assert_eq!((who(&browser).await, with_password(&company, "ann").await), (String::new(), 303));
    company.world.server.pass_seconds(3 * DAY);
    assert_eq!((with_password(&company, "ann").await, token.get("me").await.status), (401, 200));
    company.world.server.pass_seconds(27 * DAY);
    token.get("me").await.refused(401, "expired");
}

#[tokio::test]
async fn a_token_that_a_program_already_uses_outlasts_the_linking_of_its_user() {
    let company = Company::new().await;
    let (id, before) = company.admin.user(json!({ "name": "ann" })).await;
    company.admin.put(&format!("users/{id}"), json!({ "oidc_subject": "s-ann" })).await.ok();
    company.world.server.pass_seconds(31 * DAY);
    before.get("me").await.ok();
}

#[tokio::test]
async fn what_someone_got_while_single_sign_on_was_off_does_not_outlast_its_return() {
    let company = Company::new().await;
    let id = company.admin.post("users", json!({ "name": "ann", "oidc_subject": "s-ann" })).await.id();
    company.set(Value::Null).await.ok();
    let browser = Visitor::as_user(&company.admin, &id).await;
    let link = company.link_for(&id).await;
    assert_eq!(with_password(&company, "ann").await, 303);

    company.set(json!({ "issuer": company.issuer.url, "client_id": "runtask" })).await.ok();
    company.assert_is_stale(&link).await;
    assert_eq!(with_password(&company, "ann").await, 401);
    company.world.server.pass_seconds(DAY / 2);
    assert_eq!(who(&browser).await, "");
}
