//! Changing an organization's `oidc`.

use runtask_machine::id::OrganizationId;
use runtask_machine::{AuditOperation, Error, Result, shorten};
use runtask_wire::{DEFAULT_GROUPS_CLAIM, Oidc, OidcFields};
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};

use crate::field;
use crate::identity::Identity;
use crate::identity::change::Change;
use crate::identity::issuer::check_issuer;
use crate::identity::organization::find_organization;
use crate::identity::user::{Caller, CredentialKind, shorten_sessions};
use crate::store::{Connection, Json, is_same_secret};

const MAX_TEXT: usize = 500;
const MAX_SECRET: usize = 4_000;
const MAX_SCOPES: usize = 20;

/// Sealed under the organization's id.
pub(crate) async fn sealed_client_secret(connection: &mut Connection, id: &OrganizationId) -> Result<Option<Vec<u8>>> {
    let row = connection.one(sql!("SELECT sealed_oidc_secret FROM organizations WHERE id = ?", id)).await?;
    row.optional("sealed_oidc_secret")
}

fn edited(before: Option<&Oidc>, fields: &OidcFields) -> Result<Oidc> {
    let kept = |given: &Option<String>, of: fn(&Oidc) -> &String| given.as_ref().or(before.map(of)).cloned();
    let secret = fields.client_secret.as_ref().map(SecretString::expose_secret);
    let had_secret = before.is_some_and(|before| before.has_client_secret);
    let groups_claim = kept(&fields.groups_claim, |oidc| &oidc.groups_claim).filter(|claim| !claim.is_empty());
    let oidc = Oidc {
        issuer: field::required("oidc.issuer", kept(&fields.issuer, |oidc| &oidc.issuer))?,
        client_id: field::required("oidc.client_id", kept(&fields.client_id, |oidc| &oidc.client_id))?,
        has_client_secret: secret.map_or(had_secret, |secret| !secret.is_empty()),
        groups_claim: groups_claim.unwrap_or_else(|| DEFAULT_GROUPS_CLAIM.to_owned()),
        scopes: fields.scopes.as_ref().or(before.map(|oidc| &oidc.scopes)).cloned().unwrap_or_default(),
        signup_role: fields.signup_role.unwrap_or(before.and_then(|oidc| oidc.signup_role)),
    };
    check_issuer("oidc.issuer", &oidc.issuer)?;
    if oidc.issuer.contains("/.well-known/") {
        return Err(Error::invalid("oidc.issuer must end before /.well-known/, which is added to it"));
    }
    for (name, text, most) in [
        ("oidc.client_id", Some(oidc.client_id.as_str()), MAX_TEXT),
        ("oidc.groups_claim", Some(oidc.groups_claim.as_str()), MAX_TEXT),
        ("oidc.client_secret", secret.filter(|secret| !secret.is_empty()), MAX_SECRET),
    ] {
        let Some(text) = text else { continue };
        field::filled(name, text, most)?;
        if text.trim() != text || text.contains(char::is_control) {
            return Err(Error::invalid(format!("{name} must not start or end with a space, or hold a line break")));
        }
    }
    check_scopes(&oidc.scopes)?;
    // Else any admin could read the secret, by naming an issuer of their own.
    if had_secret && secret.is_none() && before.is_some_and(|before| before.issuer != oidc.issuer) {
        return Err(Error::invalid("oidc.client_secret must be given again, since the issuer is another"));
    }
    Ok(oidc)
}

fn check_scopes(scopes: &[String]) -> Result<()> {
    if scopes.len() > MAX_SCOPES {
        return Err(Error::invalid(format!("oidc.scopes has {} items; the limit is {MAX_SCOPES}", scopes.len())));
    }
    let is_word =
        |scope: &str| (1..=MAX_TEXT).contains(&scope.len()) && scope.bytes().all(|byte| byte.is_ascii_graphic());
    match scopes.iter().find(|scope| !is_word(scope)) {
        Some(scope) => Err(Error::invalid(format!("oidc.scopes: {:?} is not one word", shorten(scope, 100)))),
        None => Ok(()),
    }
}

/// Flat, since an export of the audit trail shows nothing of what is nested.
fn audited(oidc: Option<&Oidc>) -> Value {
    json!({
        "oidc_issuer": oidc.map(|oidc| &oidc.issuer),
        "oidc_client_id": oidc.map(|oidc| &oidc.client_id),
        "oidc_has_client_secret": oidc.map(|oidc| oidc.has_client_secret),
        "oidc_groups_claim": oidc.map(|oidc| &oidc.groups_claim),
        "oidc_scopes": oidc.map(|oidc| oidc.scopes.join(" ")).filter(|scopes| !scopes.is_empty()),
        "oidc_signup_role": oidc.and_then(|oidc| oidc.signup_role),
    })
}

impl Identity {
    /// No `fields` turn it off. A setting that is as it should be is not written. Leaving a provider or client ends
    /// the sessions that it started, but for that of `spared`, who needs theirs to link the new account.
    pub(crate) async fn save_oidc(
        &self,
        change: &mut Change<'_>,
        fields: Option<OidcFields>,
        spared: Option<&Caller>,
    ) -> Result<Option<Oidc>> {
        let (id, keys) = (change.organization_id.clone(), &self.store.keys);
        let before = find_organization(change.tx, &id).await?.oidc;
        let oidc = fields.as_ref().map(|fields| edited(before.as_ref(), fields)).transpose()?;
        let mut sealed = sealed_client_secret(change.tx, &id).await?;
        sealed.take_if(|_| oidc.as_ref().is_none_or(|oidc| !oidc.has_client_secret));
        let stored = sealed.as_ref().and_then(|sealed| keys.open_secret(id.as_str(), sealed).ok());
        let new_secret = fields.and_then(|fields| fields.client_secret).filter(|given| {
            let given = given.expose_secret();
            !given.is_empty() && stored.is_none_or(|stored| !is_same_secret(&stored, given))
        });
        if oidc == before && new_secret.is_none() {
            return Ok(oidc);
        }
        let mut after = audited(oidc.as_ref());
        if let Some(secret) = &new_secret {
            sealed = Some(keys.seal_secret(id.as_str(), secret)?);
            after["oidc_client_secret"] = "***".into();
        }
        let write = "UPDATE organizations SET oidc = ?, sealed_oidc_secret = ? WHERE id = ?";
        change.tx.execute(sql!(write, oidc.clone().map(Json), sealed, id)).await?;
        if !before.as_ref().zip(oidc.as_ref()).is_some_and(|(before, oidc)| before.is_same_client(oidc)) {
            let end = sql!(
                "DELETE FROM credentials WHERE kind = ? AND user_id IN (SELECT id FROM users WHERE organization_id = ?)",
                CredentialKind::Oidc,
                id
            );
            change.tx.execute(end.and(spared.map(|caller| sql!("id <> ?", caller.credential.id)))).await?;
            // Links to this issuer from an earlier time count again.
            shorten_sessions(change).await?;
        }
        change
            .audit(change.entry(AuditOperation::OrganizationUpdate, &id).difference(&audited(before.as_ref()), &after))
            .await?;
        Ok(oidc)
    }
}
