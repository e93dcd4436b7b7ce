//! Works something out from the text of stored documents.

use std::sync::Arc;

use runtask_machine::id::DocumentId;
use runtask_machine::{Document, Error, Result};

use super::Part;
use crate::store::Store;
use crate::store::compute::in_turn;

impl Store {
    /// Works something out from the text of a document's `parts`. A large one is not read before its turn has come.
    pub(crate) async fn derive<T: Send + 'static, const N: usize>(
        self: &Arc<Self>,
        document: &Document,
        parts: [Part; N],
        work: impl FnOnce([String; N]) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let parts = parts.map(|part| (&document.id, part));
        let work = move |texts: Vec<String>| work(texts.try_into().map_err(|_| Error::internal("a part is missing"))?);
        self.derive_from(document.size as usize, &parts, work).await
    }

    /// The same from parts of several documents, of `size` bytes in all.
    pub(crate) async fn derive_from<T: Send + 'static>(
        self: &Arc<Self>,
        size: usize,
        parts: &[(&DocumentId, Part)],
        work: impl FnOnce(Vec<String>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        // Ordinary turns are not held while reading, or a slow database would keep callbacks from theirs.
        let (turn, mut texts) = (self.turns.take_if_heavy(size).await, Vec::new());
        for (document, part) in parts {
            texts.push(self.read_text(document, *part).await?);
        }
        let work = move || work(texts);
        if turn.is_some() { in_turn(turn, work).await } else { self.compute(size, work).await }
    }
}
