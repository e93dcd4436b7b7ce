//! Lets requests that ask the same thing at the same moment share one read.
//!
//! It is no cache: nobody is answered from a read that began before they asked.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OnceCell;

pub(crate) struct SharedReads<K, V> {
    /// The reads that have not begun, and so can still be joined.
    gathering: Mutex<HashMap<K, Arc<OnceCell<V>>>>,
}

impl<K, V> Default for SharedReads<K, V> {
    fn default() -> Self {
        Self { gathering: Mutex::default() }
    }
}

/// Lets nobody more join a read once it is dropped.
struct Gathering<'a, K: Hash + Eq, V>(&'a SharedReads<K, V>, &'a K);

impl<K: Hash + Eq, V> Drop for Gathering<'_, K, V> {
    fn drop(&mut self) {
        self.0.gathering.lock().remove(self.1);
    }
}

impl<K: Hash + Eq + Clone, V: Clone> SharedReads<K, V> {
    /// If the one who reads for the others goes away, the next of them reads.
    pub(crate) async fn read(&self, key: &K, read: impl Future<Output = V>) -> V {
        let answer = self.gathering.lock().entry(key.clone()).or_default().clone();
        let gathering = Gathering(self, key);
        let gather_and_read = || async move {
            // The requests that are ready to run get their turn first.
            tokio::task::yield_now().await;
            drop(gathering);
            read.await
        };
        answer.get_or_init(gather_and_read).await.clone()
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};
    use std::pin::pin;

    use futures::poll;

    use super::*;

    #[tokio::test]
    async fn those_who_ask_the_same_together_share_a_read() {
        let reads = SharedReads::default();
        let answers =
            futures::join!(reads.read(&"a", ready(1)), reads.read(&"a", ready(2)), reads.read(&"b", ready(3)));
        assert_eq!(answers, (1, 1, 3));
        assert!(reads.gathering.lock().is_empty());
    }

    #[tokio::test]
    async fn nobody_is_answered_by_a_read_that_began_before_they_asked() {
        let (reads, (answer, answered)) = (SharedReads::default(), tokio::sync::oneshot::channel());
        let mut early = pin!(reads.read(&"token", async { answered.await.unwrap() }));
        assert!(poll!(&mut early).is_pending() && poll!(&mut early).is_pending());
        answer.send("good").unwrap();
        assert_eq!(futures::join!(reads.read(&"token", ready("revoked")), early), ("revoked", "good"));
    }

    #[tokio::test]
    async fn a_reader_that_goes_away_holds_up_nobody_and_leaves_nothing() {
        let reads = SharedReads::default();
        let (mut first, mut second) = (Box::pin(reads.read(&"a", pending())), pin!(reads.read(&"a", ready(2))));
        let mut alone = Box::pin(reads.read(&"b", pending()));
        assert!(poll!(&mut first).is_pending() && poll!(&mut second).is_pending() && poll!(&mut alone).is_pending());
        drop((first, alone));
        assert_eq!(second.await, 2);
        assert!(reads.gathering.lock().is_empty());
    }
}
