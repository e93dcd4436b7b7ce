//! The one check in front of every run task route.

use std::marker::PhantomData;

use super::token::{self, not_genuine};
use crate::machine::{Run, TaskResult};
use crate::secret::Echoes;
use crate::{Engine, Error, Result, run};

/// What a route asks of a token.
pub trait Permission: Send + Sync + 'static {
    /// Only a callback is heard once the result is final, so that a repeated one can be answered.
    const OUTLIVES_RESULT: bool = false;
}

/// The permissions.
pub mod may {
    use super::Permission;

    pub struct CallBack;
    pub struct ReadResults;
    pub struct ReadPlan;
    pub struct ReadConfiguration;

    impl Permission for CallBack {
        const OUTLIVES_RESULT: bool = true;
    }
    impl Permission for ReadResults {}
    impl Permission for ReadPlan {}
    impl Permission for ReadConfiguration {}
}

/// Proof that a genuine token may do `P` for this result. Only [`Engine::grant`] makes one.
pub struct Grant<P> {
    pub(super) run: Run,
    pub(super) result: TaskResult,
    /// The credentials that the run task holds, to be taken out of what it sends.
    pub(super) echoes: Echoes,
    permission: PhantomData<P>,
}

impl Engine {
    pub async fn grant<P: Permission>(&self, token: &str, result_id: &str) -> Result<Grant<P>> {
        let presented = token::verify(token, self.keys.jwt_secret())?;
        let query = sql!("SELECT").then(sql!(run::COLUMNS)).then(sql!(",")).then(sql!(super::COLUMNS));
        let query = query
            .then(sql!("FROM results JOIN runs ON runs.id = results.run_id WHERE results.id = ?", presented.result_id));
        let row = self.store.read().optional(query).await?.ok_or_else(not_genuine)?;
        let (run, result) = (Run::from_row(&row)?, TaskResult::from_row(&row, &self.keys)?);
        if self.claims(&run, &result).as_ref() != Some(&presented) {
            return Err(not_genuine());
        }
        if presented.exp <= self.clock.now().unix_seconds() {
            return Err(Error::unauthenticated("the access token has expired"));
        }
        if result.id.as_str() != result_id {
            return Err(Error::forbidden("the access token belongs to another result"));
        }
        if result.status.is_final() && !P::OUTLIVES_RESULT {
            return Err(Error::gone(format!("the result is {}, so its token reads nothing any more", result.status)));
        }
        let mut echoes = Echoes::default().with_token(token);
        if let Ok(Some(key)) = result.run_task.hmac_key(&self.keys) {
            echoes = echoes.with_secret(secrecy::ExposeSecret::expose_secret(&key));
        }
        Ok(Grant { run, result, echoes, permission: PhantomData })
    }
}
