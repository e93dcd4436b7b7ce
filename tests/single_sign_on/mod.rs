//! People sign in with the company's identity provider. `reviewing::single_sign_on` does it in a browser.

mod other_ways_in;
mod people;
mod protocol;
mod providers;
mod setting;
mod teams;
mod with_vault;

use crate::support::*;

const SECRET: &str = "the-clients-secret";

/// A server whose people sign up as members at the issuer.
struct Company {
    world: World,
    admin: Api,
    issuer: Issuer,
}

/// A browser that has been sent to the provider.
struct Away {
    browser: Visitor,
    /// What the provider was asked.
    query: Value,
}

impl Away {
    fn at(url: &str, browser: Visitor) -> Self {
        Self { browser, query: url::Url::parse(url).unwrap().query_pairs().into_owned().collect() }
    }

    fn callback(&self) -> String {
        format!("{}?state={}&code={}", self.query.text("redirect_uri"), self.query.text("state"), self.code())
    }

    fn code(&self) -> String {
        format!("for-{}", self.query.text("state"))
    }

    async fn returns(&self) -> Reply {
        self.browser.get(&self.callback()).await
    }
}

/// The claims of someone with the subject `s-NAME`, with `changes`.
fn person(name: &str, changes: Value) -> Value {
    with(
        json!({ "sub": format!("s-{name}"), "preferred_username": name, "email": format!("{name}@example.com") }),
        changes,
    )
}

impl Company {
    async fn new() -> Self {
        Self::around(World::new().await).await
    }

    async fn around(world: World) -> Self {
        let company = Self { admin: world.admin.clone(), issuer: Issuer::start(&world.server), world };
        let oidc = json!({ "issuer": company.issuer.url, "client_id": "runtask", "client_secret": SECRET, "signup_role": "member" });
        company.set(oidc).await.ok();
        company
    }

    async fn set(&self, oidc: Value) -> Reply {
        self.admin.put("organization", json!({ "oidc": oidc })).await
    }

    /// Once the server has forgotten the old one.
    fn publish(&self, discovery: Value) {
        self.issuer.state.lock().discovery = discovery;
        self.world.server.pass_seconds(601);
    }

    async fn depart(&self, query: &str) -> Away {
        let browser = Visitor::new(&self.admin);
        let reply = browser.get(&format!("/sign-in/oidc{query}")).await;
        reply.is(303);
        Away::at(reply.header("location"), browser.with_cookies_of(&reply))
    }

    async fn depart_to_link(&self, browser: &Visitor) -> Away {
        let reply = browser.post("/settings/oidc", &[]).await;
        Away::at(reply.header("refresh").strip_prefix("0; url=").unwrap(), browser.with_cookies_of(&reply))
    }

    fn claims(&self, away: &Away, person: Value) -> Value {
        with(self.issuer.claims(json!({ "aud": away.query["client_id"], "nonce": away.query["nonce"] })), person)
    }

    fn grant_token(&self, away: &Away, id_token: &str) {
        let answer = json!({ "id_token": id_token, "access_token": "the-access-token", "token_type": "Bearer" });
        self.issuer.state.lock().codes.insert(away.code(), answer);
    }

    fn grant(&self, away: &Away, person: Value) {
        self.grant_token(away, &SigningKey::First.sign(json!({}), &self.claims(away, person)));
    }

    async fn attempt(&self, person: Value) -> Reply {
        let away = self.depart("").await;
        self.grant(&away, person);
        away.returns().await
    }

    async fn link(&self, browser: &Visitor, person: Value) -> Reply {
        let away = self.depart_to_link(browser).await;
        self.grant(&away, person);
        away.returns().await
    }

    async fn sign_in(&self, person: Value) -> Visitor {
        self.session_of(&self.attempt(person).await).await
    }

    async fn session_of(&self, reply: &Reply) -> Visitor {
        reply.is(303);
        Visitor::new(&self.admin).with_cookies_of(reply).with_csrf().await
    }

    async fn users(&self) -> Value {
        self.admin.get("users").await.ok().each("items", "name")
    }

    async fn user(&self, name: &str) -> Value {
        self.admin.get("users").await.ok().list("items").iter().find(|user| user["name"] == name).unwrap().clone()
    }

    async fn path_of(&self, name: &str) -> String {
        format!("users/{}", self.user(name).await.text("id"))
    }

    /// A client with a token that `name` makes in the console.
    async fn token_of(&self, name: &str, browser: &Visitor) -> Api {
        let page = browser.post(&format!("/{}/tokens", self.path_of(name).await), &[("name", "laptop")]).await.text();
        self.admin.with_token(page.split("class=\"secret\">").nth(1).unwrap().split('<').next().unwrap())
    }

    /// Newest first.
    async fn audited(&self, operation: &str) -> Vec<Value> {
        crate::signing_in::audited(&self.admin, operation).await
    }

    /// Asserts that the visitor is told nothing of why, and the admin `cause`.
    async fn assert_unconfirmed(&self, reply: &Reply, cause: &str) {
        assert_refused(reply, "did not confirm the sign-in");
        assert_has(self.audited("session_refuse").await[0]["details"].text("reason"), cause);
    }
}

#[track_caller]
fn assert_refused(reply: &Reply, words: &str) {
    reply.is(403);
    assert_has(&reply.text(), words);
    assert_eq!(reply.header("set-cookie"), "");
}

async fn with_password(company: &Company, name: &str) -> u16 {
    Visitor::new(&company.admin).post("/sign-in", &[("name", name), ("password", PASSWORD)]).await.status
}

/// `NAME · ROLE in ORGANIZATION`, or nothing for a browser that is not signed in.
async fn who(browser: &Visitor) -> String {
    let page = browser.get("/settings").await.text();
    page.split("My settings</h1><p>").nth(1).unwrap_or_default().split('<').next().unwrap().to_owned()
}
