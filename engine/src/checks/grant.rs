//! The one check in front of every run task route.

use std::marker::PhantomData;
use std::sync::Arc;

use runtask_machine::{Command, Error, PlanAccess, Policy, Result, Run, TaskResult};
use runtask_plan::Secrets;
use secrecy::ExposeSecret;

use super::Checks;
use super::token::not_genuine;
use crate::catalog::hmac_key_of;
use crate::store::Echoes;

/// What a route asks of a token.
pub trait Permission: Send + Sync + 'static {
    /// What an application's token must have in its scope.
    const POLICY: Policy;
    /// A token with no application has no scope, and reaches only the routes where this is false.
    const APPLICATIONS_ONLY: bool = false;
    /// Refused where the run task's `plan_access` is `none`.
    const NEEDS_PLAN_ACCESS: bool = false;
    /// Only a callback is heard once the result is final, so that a repeated one can be answered.
    const OUTLIVES_RESULT: bool = false;
}

/// The permissions.
pub mod may {
    use super::{Permission, Policy};
    use runtask_machine::{AccessLevel, ResourceType};

    macro_rules! permissions {
        ($($name:ident: $resource:ident $level:ident $(, $flag:ident)*;)+) => {$(
            pub struct $name;

            impl Permission for $name {
                const POLICY: Policy = Policy::new(ResourceType::$resource, AccessLevel::$level);
                $(const $flag: bool = true;)*
            }
        )+};
    }

    permissions! {
        CallBack: RunTaskResults Write, OUTLIVES_RESULT;
        ReadResults: RunTaskResults Read;
        ReadPlan: RunTaskResults Read, NEEDS_PLAN_ACCESS;
        ReadConfiguration: TaskDataAccess Read, NEEDS_PLAN_ACCESS;
        ReadRun: TaskDataAccess Read, APPLICATIONS_ONLY;
        WorkOnRun: TaskDataAccess Write, APPLICATIONS_ONLY;
        ReadVariables: WorkspaceVariables Read, APPLICATIONS_ONLY;
        ReadState: WorkspaceState Read, APPLICATIONS_ONLY, NEEDS_PLAN_ACCESS;
        ReadApiKey: InitiatorApiKey Read, APPLICATIONS_ONLY;
    }
}

/// Proof that a genuine token may do `P` for this result. Only [`Checks::grant`] makes one.
pub struct Grant<P> {
    pub(crate) run: Run,
    pub(crate) result: TaskResult,
    /// The credentials that the run task holds, to be taken out of what it sends.
    echoes: Echoes,
    permission: PhantomData<P>,
}

impl Checks {
    pub async fn grant<P: Permission>(&self, token: &str, result_id: &str) -> Result<Grant<P>> {
        let (presented, signer) = self.tokens.verify(token).await?;
        // Every other route turns on whether the result is final by now.
        let (run, result) = match self.tokens.issued.get(&presented.result_id).filter(|_| P::OUTLIVES_RESULT) {
            Some(issued) => issued,
            None => self.ledger.result_with_run(&presented.result_id).await?.ok_or_else(not_genuine)?,
        };
        if self.tokens.claims(&run, &result).as_ref() != Some(&presented) {
            return Err(not_genuine());
        }
        let now = self.store.clock.now();
        if presented.exp <= now.unix_seconds() {
            let why = "the access token has expired: the result's max_run_seconds have passed";
            if P::OUTLIVES_RESULT {
                self.ledger
                    .committer
                    .submit(&run.id, Command::RefuseCallback { result: result.id, why: why.to_owned() })
                    .await?;
            }
            return Err(Error::unauthenticated(why));
        }
        if let Some((application, issue)) = signer.application.as_ref().zip(result.progress.issue.as_ref()) {
            application.honours(issue, now).map_err(Error::unauthenticated)?;
        }

        if result.id.as_str() != result_id {
            return Err(Error::forbidden("the access token belongs to another result"));
        }
        match &presented.scope {
            Some(scope) if !scope.allows(P::POLICY) => {
                return Err(Error::forbidden(format!("the token's scope lacks {}", P::POLICY)));
            }
            None if P::APPLICATIONS_ONLY => {
                return Err(Error::forbidden(format!(
                    "this is for applications only; the run task needs one with {}",
                    P::POLICY
                )));
            }
            _ => {}
        }
        if P::NEEDS_PLAN_ACCESS && result.run_task.plan_access == PlanAccess::None {
            return Err(Error::forbidden(
                "the run task's plan_access is none, so it gets no plan, configuration or state",
            ));
        }
        if result.status.is_final() && !P::OUTLIVES_RESULT {
            return Err(result.status.token_is_spent());
        }
        Ok(Grant { run, result, echoes: signer.echoes(token), permission: PhantomData })
    }

    /// Every credential that the run task holds, or has been handed, for taking out of what it sends.
    pub(crate) async fn echoes<P>(&self, grant: &Grant<P>) -> Result<Echoes> {
        let mut echoes = grant.echoes.clone();
        if let Ok(Some(key)) = hmac_key_of(&grant.result.run_task, &self.store.keys) {
            echoes = echoes.with_secret(key.expose_secret());
        }
        self.tokens.with_initiators_key(echoes, &grant.run).await
    }

    /// The secrets that this run task must not be shown.
    pub(crate) async fn secrets_for<P>(&self, grant: &Grant<P>) -> Result<Arc<Secrets>> {
        if grant.has_full_access() { Ok(Arc::default()) } else { self.ledger.secrets.secrets_of(&grant.run).await }
    }
}
