//! The small runs that this node wrote last and that are still running, so that their next command need not read them.

use std::sync::Arc;

use quick_cache::sync::Cache;
use runtask_machine::id::RunId;
use runtask_machine::{RunStatus, State};

/// A run with no more results than this is loaded whole at once, which saves a second round.
pub(super) const SMALL_RUN: u32 = 12;

pub(super) struct Recent(Cache<RunId, Arc<State>>);

impl Default for Recent {
    fn default() -> Self {
        Self(Cache::new(512))
    }
}

impl Recent {
    /// Taken out, and put back only after a commit: one that fails may have been written all the same.
    pub(super) fn take(&self, id: &RunId) -> Option<Arc<State>> {
        self.0.remove(id).map(|(_, state)| state)
    }

    pub(super) fn remember(&self, state: &Arc<State>) {
        let run = &state.run;
        let is_small = (1..=SMALL_RUN).contains(&run.progress.result_count);
        if run.status == RunStatus::Running && is_small && state.is_whole() && state.check_readable().is_ok() {
            self.0.insert(run.id.clone(), state.clone());
        }
    }
}
