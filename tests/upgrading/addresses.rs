//! Puts a test's own servers in place of those that a recording names.

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::{digest, hmac};

use crate::support::*;

/// `then` is the recording's JSON.
pub(super) fn replace(text: &str, then: &Value, receiver: &str, issuer: &str) -> String {
    let text = text.replace(then.text("receiver_url"), receiver);
    then["issuer_url"].as_str().map(|recorded| text.replace(recorded, issuer)).unwrap_or(text)
}

/// Two addresses are stored hashed or encrypted. They are written again here, in the formats of 0.2.0.
pub(super) async fn replace_hidden(database: &Database, then: &Value, receiver: &str, issuer: &str) {
    if let Some(recorded) = then["issuer_url"].as_str() {
        rekey_pipelines(database, recorded, issuer).await;
        reseal_channel(database, then["keys"].text("RUNTASK_ENCRYPTION_KEY"), &format!("{receiver}/chat")).await;
    }
}

async fn rekey_pipelines(database: &Database, recorded: &str, issuer: &str) {
    let user = database.texts("SELECT id FROM users WHERE name = 'ci'").await.remove(0);
    for (provider, repository, pipeline) in [("github", "500", "9001"), ("gitlab", "600", "9002")] {
        let key = |issuer: &str| {
            let parts = json!([user, provider, issuer, repository, pipeline, false]).to_string();
            hex::encode(digest::digest(&digest::SHA256, parts.as_bytes()))
        };
        let update =
            format!("UPDATE runs SET pipeline = '{}' WHERE pipeline = '{}' RETURNING id", key(issuer), key(recorded));
        assert!(!database.texts(&update).await.is_empty());
    }
}

async fn reseal_channel(database: &Database, encryption_key: &str, url: &str) {
    let is_postgres = database.postgres_url().is_some();
    let cipher = |key: &[u8]| LessSafeKey::new(UnboundKey::new(&AES_256_GCM_SIV, key).unwrap());
    let column = if is_postgres { "encode(wrapped_key, 'hex')" } else { "hex(wrapped_key)" };
    let mut wrapped = hex::decode(&database.texts(&format!("SELECT {column} FROM data_keys")).await[0]).unwrap();
    let (nonce, body) = wrapped.split_at_mut(NONCE_LEN);
    let wrapping = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, encryption_key.as_bytes()), b"runtask wrapping key");
    let nonce = Nonce::try_assume_unique_for_key(nonce).unwrap();
    let data_key = cipher(wrapping.as_ref()).open_in_place(nonce, Aad::from("data key"), body).unwrap();

    let task = database.texts("SELECT id FROM run_tasks WHERE name = 'chat-review'").await.remove(0);
    let (nonce, mut body) = ([0; NONCE_LEN], url.as_bytes().to_vec());
    cipher(data_key)
        .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::from(&task), &mut body)
        .unwrap();
    let sealed = hex::encode([&1u32.to_be_bytes()[..], &nonce, &body].concat());
    let bytes = if is_postgres { format!("'\\x{sealed}'") } else { format!("X'{sealed}'") };
    database.texts(&format!("UPDATE run_tasks SET sealed_notification_url = {bytes} WHERE id = '{task}'")).await;
}
