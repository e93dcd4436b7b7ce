//! Looks for an earlier approval of the same change, outside any transaction. The commit looks at it once more.

use runtask_machine::{Asking, Carry, Result, State, TaskResult};

use crate::ledger::{Ledger, latest_approved, load_outcomes};
use crate::store::Store;

/// `state` must be whole.
pub(super) async fn search(store: &Store, ledger: &Ledger, state: &State, approval: &TaskResult) -> Result<Carry> {
    let Some(found) = latest_approved(&mut store.read(), &state.run, approval).await? else {
        return Ok(Carry::Nothing);
    };
    if let Some(why) = found.objection {
        return Ok(Carry::Refused(why.to_owned()));
    }
    let earlier = ledger.all_with_results(vec![ledger.reload(&found.run_id).await?]).await?.pop();
    let Some(earlier) = earlier else { return Ok(Carry::Nothing) };
    let Some(given) = earlier.result(&found.result_id) else { return Ok(Carry::Nothing) };
    let outcomes =
        load_outcomes(store, &[earlier.prior_to(given, true), state.prior_to(approval, true)].concat()).await?;
    Ok(Carry::between(Asking { state: &earlier, approval: given }, Asking { state, approval }, &outcomes))
}
