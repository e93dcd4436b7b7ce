//! Access tokens. None is stored: the claims follow from the result, so every attempt at its webhook
//! carries the same token, and a token is genuine only if it says exactly that.

use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use crate::binding::Stage;
use crate::id::{ResultId, WorkspaceId};
use crate::machine::{Run, TaskResult};
use crate::{Engine, Error, Result};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Claims {
    pub(super) result_id: ResultId,
    task_id: i64,
    workspace_id: WorkspaceId,
    stage: Stage,
    iat: i64,
    pub(super) exp: i64,
    jti: String,
}

pub(super) fn not_genuine() -> Error {
    Error::unauthenticated("the access token is not one that this server issued")
}

/// The claims, if `secret` signed them with HS256. Expiry is left to the caller, who has the clock.
pub(super) fn verify(token: &str, secret: &SecretString) -> Result<Claims> {
    let mut validation = Validation::new(Algorithm::HS256);
    validation.validate_exp = false;
    let key = DecodingKey::from_secret(secret.expose_secret().as_bytes()).map_err(|_| not_genuine())?;
    Ok(jsonwebtoken::decode(token, &key, &validation).map_err(|_| not_genuine())?.claims)
}

impl Engine {
    /// None for a result whose batch never started.
    pub(super) fn claims(&self, run: &Run, result: &TaskResult) -> Option<Claims> {
        Some(Claims {
            result_id: result.id.clone(),
            task_id: run.request.number,
            workspace_id: run.workspace_id.clone(),
            stage: result.stage,
            iat: result.progress.started_at?.unix_seconds(),
            // Rounded up, so that the token never ends before its result may.
            exp: result.ends_at()?.unix_seconds() + 1,
            jti: self.keys.unguessable(result.id.as_str()),
        })
    }

    pub(crate) fn access_token(&self, run: &Run, result: &TaskResult) -> Result<String> {
        let claims =
            self.claims(run, result).ok_or_else(|| Error::internal("a result that has not started gets no token"))?;
        EncodingKey::from_secret(self.keys.jwt_secret().expose_secret().as_bytes())
            .and_then(|key| jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &key))
            .map_err(|error| Error::internal(format!("cannot sign an access token: {error}")))
    }
}
