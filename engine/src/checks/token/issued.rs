//! The results whose webhooks this node has just sent, so that a prompt callback needs no read before its transaction.

use std::sync::Arc;

use quick_cache::sync::Cache;
use runtask_machine::id::ResultId;
use runtask_machine::{Run, TaskResult};

/// As they were then. That is enough to check a token, whose claims never change, and says nothing of their status.
pub(crate) struct Issued(Cache<ResultId, Arc<(Run, TaskResult)>>);

impl Default for Issued {
    fn default() -> Self {
        Self(Cache::new(1_024))
    }
}

impl Issued {
    pub(crate) fn remember(&self, run: &Run, result: &TaskResult) {
        self.0.insert(result.id.clone(), Arc::new((run.clone(), result.clone())));
    }

    pub(crate) fn get(&self, id: &ResultId) -> Option<(Run, TaskResult)> {
        self.0.peek(id).map(Arc::unwrap_or_clone)
    }

    pub(crate) fn forget(&self, id: &ResultId) {
        self.0.remove(id);
    }
}
