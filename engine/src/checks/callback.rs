//! Takes a callback.

use runtask_machine::{Command, Error, Result};
use runtask_wire::{Receipt, read_callback};

use super::Checks;
use super::grant::{Grant, may};
use crate::ledger::Received;

impl Checks {
    pub async fn call_back(&self, grant: Grant<may::CallBack>, body: Vec<u8>) -> Result<Receipt> {
        let echoes = self.echoes(&grant).await?;
        let Grant { run, result, .. } = grant;
        let read = self
            .store
            .compute(body.len(), move || read_callback(&body, &|text| echoes.remove(text), Received::new))
            .await;
        let (callback, outcomes) = match read {
            Ok(read) => read,
            Err(error) => {
                self.ledger
                    .committer
                    .submit(&run.id, Command::RefuseCallback { result: result.id, why: error.to_string() })
                    .await?;
                return Err(error);
            }
        };
        let command = Command::Callback { result: result.id.clone(), callback };
        let state = self.ledger.committer.submit_with_outcomes(&run.id, command, outcomes).await?;
        let result = state.result(&result.id).ok_or_else(|| Error::no_such("result"))?;
        Ok(Receipt {
            id: result.id.clone(),
            status: result.status,
            deadline: result.deadline(),
            outcomes_summary: result.progress.outcomes,
        })
    }
}
