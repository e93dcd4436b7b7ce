//! Access tokens. None is stored: the claims follow from the result, so every attempt at its webhook
//! carries the same token, and a token is genuine only if it says exactly that.
//!
//! An application knows the secret that signs its tokens, so a signature alone proves little. `jti`
//! comes from `JWT_SECRET`, which keeps it from making up a token that it was never sent.

mod issued;

use std::sync::Arc;

use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use runtask_machine::id::{ResultId, WorkspaceId};
use runtask_machine::{ApplicationId, Error, Result, Run, Scope, Stage, Standing, TaskResult};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use crate::identity::Identity;
use crate::store::{Echoes, Store, is_same_secret};
use issued::Issued;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Claims {
    pub(crate) result_id: ResultId,
    task_id: i64,
    workspace_id: WorkspaceId,
    stage: Stage,
    iat: i64,
    pub(crate) exp: i64,
    jti: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    app_id: Option<ApplicationId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) scope: Option<Scope>,
}

/// Who signs a token.
pub(crate) struct Signer {
    secret: SecretString,
    pub(crate) application: Option<Standing>,
}

pub(crate) fn not_genuine() -> Error {
    Error::unauthenticated("the access token is not one that this server issued, or its secret has been rotated")
}

impl Signer {
    /// What must not come back to us from whoever holds `token`.
    pub(crate) fn echoes(&self, token: &str) -> Echoes {
        let echoes = Echoes::default().with_token(token);
        if self.application.is_some() { echoes.with_secret(self.secret.expose_secret()) } else { echoes }
    }
}

pub(crate) struct AccessTokens {
    store: Arc<Store>,
    identity: Arc<Identity>,
    pub(crate) issued: Issued,
}

impl AccessTokens {
    pub(crate) fn new(store: Arc<Store>, identity: Arc<Identity>) -> Self {
        Self { store, identity, issued: Issued::default() }
    }

    pub(crate) async fn with_initiators_key(&self, echoes: Echoes, run: &Run) -> Result<Echoes> {
        let Some(initiator) = run.initiator_id.as_ref().filter(|_| run.request.shares_api_key) else {
            return Ok(echoes);
        };
        Ok(self
            .identity
            .api_key_of(initiator)
            .await?
            .into_iter()
            .fold(echoes, |echoes, key| echoes.with_secret(&key.key)))
    }

    /// None if there is no such application.
    async fn signer(&self, application_id: Option<ApplicationId>) -> Result<Option<Signer>> {
        let Some(id) = application_id else {
            return Ok(Some(Signer { secret: self.store.keys.jwt_secret().clone(), application: None }));
        };
        let found = self.identity.signing_application(id).await?;
        Ok(found.map(|(application, secret)| Signer { secret, application: Some(application) }))
    }

    /// The claims, if the signer that they name signed them with HS256. Expiry is left to the caller.
    pub(crate) async fn verify(&self, token: &str) -> Result<(Claims, Signer)> {
        let unverified: Claims = jsonwebtoken::dangerous::insecure_decode_claims(token).map_err(|_| not_genuine())?;
        // First, so that a flood of made-up tokens never reaches the database.
        if !is_same_secret(&self.store.keys.unguessable(unverified.result_id.as_str()).into(), &unverified.jti) {
            return Err(not_genuine());
        }
        let signer = self.signer(unverified.app_id).await?.ok_or_else(not_genuine)?;
        let mut validation = Validation::new(Algorithm::HS256);
        validation.validate_exp = false;
        let key = DecodingKey::from_secret(signer.secret.expose_secret().as_bytes()).map_err(|_| not_genuine())?;
        Ok((jsonwebtoken::decode(token, &key, &validation).map_err(|_| not_genuine())?.claims, signer))
    }

    /// None for a result that got no token: it is no webhook, its batch never started, or its application was refused one.
    pub(crate) fn claims(&self, run: &Run, result: &TaskResult) -> Option<Claims> {
        let issue = match result.run_task.settings.webhook()?.application_id {
            Some(_) => Some(result.progress.issue.as_ref()?),
            None => None,
        };
        Some(Claims {
            result_id: result.id.clone(),
            task_id: run.request.number,
            workspace_id: run.workspace_id.clone(),
            stage: result.stage,
            iat: result.progress.started_at?.unix_seconds(),
            // Rounded up, so that the token never ends before its result may.
            exp: result.ends_at()?.unix_seconds() + 1,
            jti: self.store.keys.unguessable(result.id.as_str()),
            app_id: issue.map(|issue| issue.application_id),
            scope: issue.map(|issue| issue.scope.clone()),
        })
    }

    pub(crate) async fn access_token(&self, run: &Run, result: &TaskResult) -> Result<(String, Echoes)> {
        let claims = self.claims(run, result).ok_or_else(|| Error::internal("the result has no token"))?;
        let signer = self.signer(claims.app_id).await?.ok_or_else(|| Error::no_such("application"))?;
        if let Some((application, issue)) = signer.application.as_ref().zip(result.progress.issue.as_ref()) {
            application.honours(issue, self.store.clock.now()).map_err(Error::conflict)?;
        }
        let token = EncodingKey::from_secret(signer.secret.expose_secret().as_bytes())
            .and_then(|key| jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &key))
            .map_err(|error| Error::internal(format!("cannot sign an access token: {error}")))?;
        self.issued.remember(run, result);
        let echoes = signer.echoes(&token);
        Ok((token, echoes))
    }
}
