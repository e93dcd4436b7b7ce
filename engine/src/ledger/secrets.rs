//! A stored plan's secrets, for taking them out of what checkers and people write about it.
//!
//! That is done when the words are read, not when they are stored: a task with full access is shown
//! them whole, and what was written during `pre_plan` is covered once the plan arrives.

use std::sync::Arc;

use quick_cache::Weighter;
use quick_cache::sync::Cache;
use runtask_machine::id::DocumentId;
use runtask_machine::{Document, HiddenValues, Result, Run, json};
use runtask_plan::Secrets;

use crate::catalog::Catalog;
use crate::store::{Part, Store};

const CACHE_BYTES: u64 = 64 << 20;

pub(crate) struct PlanSecrets {
    store: Arc<Store>,
    catalog: Arc<Catalog>,
    cache: Cache<DocumentId, Arc<Secrets>, BySize>,
    hidden: Cache<DocumentId, Option<HiddenValues>>,
}

#[derive(Clone)]
struct BySize;

impl Weighter<DocumentId, Arc<Secrets>> for BySize {
    fn weight(&self, _: &DocumentId, secrets: &Arc<Secrets>) -> u64 {
        secrets.bytes() as u64 + 256
    }
}

impl PlanSecrets {
    pub(crate) fn new(store: Arc<Store>, catalog: Arc<Catalog>) -> Self {
        // Few items are expected, so the cache makes one shard, and a large plan's secrets fit into it.
        Self { store, catalog, cache: Cache::with_weighter(32, CACHE_BYTES, BySize), hidden: Cache::new(1_000) }
    }

    pub(crate) async fn secrets_of(&self, run: &Run) -> Result<Arc<Secrets>> {
        let Some(plan) = run.progress.plan.as_ref().filter(|plan| plan.is_redacted) else {
            // A plan would have taken the workspace's secrets in with its own.
            return Ok(Arc::new(match run.progress.has_sensitive_variables {
                true => Box::pin(self.secrets_of_workspace(run)).await?,
                false => Secrets::default(),
            }));
        };
        let load = async {
            let list = self.secret_values(run).await?;
            self.store.compute(list.iter().map(String::len).sum(), move || Ok(Arc::new(Secrets::new(&list)))).await
        };
        Box::pin(self.cache.get_or_insert_async(&plan.id, load)).await
    }

    /// What the redacted view of `plan` lacks. It must have one.
    pub(crate) async fn hidden_values(&self, plan: &Document) -> Result<Option<HiddenValues>> {
        let compare = |[whole, shown]: [String; 2]| runtask_plan::hidden_values(&whole, &shown);
        let compare = self.store.derive(plan, [Part::File, Part::Redacted], compare);
        Box::pin(self.hidden.get_or_insert_async(&plan.id, compare)).await
    }

    /// The node that takes a plan in has both views at hand.
    pub(crate) fn remember_hidden(&self, plan: &Document, hidden: Option<HiddenValues>) {
        if plan.is_redacted {
            self.hidden.insert(plan.id.clone(), hidden);
        }
    }

    async fn secrets_of_workspace(&self, run: &Run) -> Result<Secrets> {
        Ok(Secrets::of_values(&self.catalog.sensitive_values(&run.workspace_id).await?))
    }

    /// For words that are stored in clear, and for good where they go into an audit row.
    pub(crate) async fn without_secrets(&self, run: &Run, text: &str) -> Result<String> {
        if text.is_empty() {
            return Ok(String::new());
        }
        let (of_plan, of_workspace) = (self.secrets_of(run).await?, self.secrets_of_workspace(run).await?);
        Ok(of_workspace.scrub(&of_plan.scrub(text)).into_owned())
    }

    pub(crate) async fn secret_values(&self, run: &Run) -> Result<Vec<String>> {
        let Some(plan) = run.progress.plan.as_ref().filter(|plan| plan.is_redacted) else { return Ok(Vec::new()) };
        let stored = self.store.read_document(&plan.id, Part::Secrets).await?;
        self.store.compute(stored.len(), move || json::read(&stored)).await
    }
}
