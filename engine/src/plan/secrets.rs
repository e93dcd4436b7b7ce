//! A stored plan's secrets, for taking them out of what checkers and people write about it.
//!
//! That is done when the words are read, not when they are stored: a task with full access is shown
//! them whole, and what was written during `pre_plan` is covered once the plan arrives.

use std::sync::Arc;

use quick_cache::Weighter;
use quick_cache::sync::Cache;

use super::Secrets;
use crate::document::Part;
use crate::id::DocumentId;
use crate::machine::Run;
use crate::{Engine, Result, json};

const CACHE_BYTES: u64 = 64 << 20;

pub(crate) struct SecretsCache(Cache<DocumentId, Arc<Secrets>, BySize>);

#[derive(Clone)]
struct BySize;

impl Weighter<DocumentId, Arc<Secrets>> for BySize {
    fn weight(&self, _: &DocumentId, secrets: &Arc<Secrets>) -> u64 {
        secrets.bytes() as u64 + 256
    }
}

impl Default for SecretsCache {
    fn default() -> Self {
        // Few items are expected, so the cache makes one shard, and a large plan's secrets fit into it.
        Self(Cache::with_weighter(32, CACHE_BYTES, BySize))
    }
}

impl Engine {
    pub(crate) async fn secrets_of(self: &Arc<Self>, run: &Run) -> Result<Arc<Secrets>> {
        let Some(plan) = run.progress.plan.as_ref().filter(|plan| plan.is_redacted) else { return Ok(Arc::default()) };
        let load = async {
            let list = self.secret_values(run).await?;
            self.compute(list.iter().map(String::len).sum(), move || Ok(Arc::new(Secrets::new(&list)))).await
        };
        Box::pin(self.plan_secrets.0.get_or_insert_async(&plan.id, load)).await
    }

    pub(crate) async fn secret_values(self: &Arc<Self>, run: &Run) -> Result<Vec<String>> {
        let Some(plan) = run.progress.plan.as_ref().filter(|plan| plan.is_redacted) else { return Ok(Vec::new()) };
        let stored = self.read_document(&plan.id, Part::Secrets).await?;
        self.compute(stored.len(), move || json::read(&stored)).await
    }
}
