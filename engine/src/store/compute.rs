//! Work on large files, kept off the threads that serve requests.

use std::sync::Arc;

use runtask_machine::{Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Store;

/// Work on this many bytes takes about a millisecond, and is done where it arises.
const LIGHT_WORK: usize = 64 << 10;

/// Larger files have a queue of their own, so that a callback or an ordinary plan does not wait behind them.
const HEAVY_WORK: usize = 16 << 20;

/// The bytes of the ordinary files that are worked on at once, and of the larger ones.
const ORDINARY_AT_ONCE: usize = 4 * HEAVY_WORK;
const HEAVY_AT_ONCE: usize = 256 << 20;

/// Limits the files that are worked on at once. Each takes a few times its size in memory, and more of them than there
/// are cores would end no sooner.
pub(super) struct Turns {
    ordinary: Queue,
    heavy: Queue,
}

/// First come, first served. A permit is a byte.
struct Queue {
    permits: Arc<Semaphore>,
    bytes: usize,
    files: usize,
}

impl Default for Turns {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { ordinary: Queue::new(ORDINARY_AT_ONCE, 2 * cores), heavy: Queue::new(HEAVY_AT_ONCE, 2) }
    }
}

impl Queue {
    fn new(bytes: usize, files: usize) -> Self {
        Self { permits: Arc::new(Semaphore::new(bytes)), bytes, files }
    }
}

impl Turns {
    /// A small file counts as one file's share. Work on more than the whole limit is done alone.
    async fn take(&self, bytes: usize) -> Option<OwnedSemaphorePermit> {
        let queue = if bytes > HEAVY_WORK { &self.heavy } else { &self.ordinary };
        queue.permits.clone().acquire_many_owned(bytes.clamp(queue.bytes / queue.files, queue.bytes) as u32).await.ok()
    }

    pub(super) async fn take_if_heavy(&self, bytes: usize) -> Option<OwnedSemaphorePermit> {
        if bytes > HEAVY_WORK { self.take(bytes).await } else { None }
    }
}

impl Store {
    /// Runs `work` on `bytes` of input without holding up the runs of others.
    pub(crate) async fn compute<T: Send + 'static>(
        &self,
        bytes: usize,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if bytes <= LIGHT_WORK {
            return work();
        }
        in_turn(self.turns.take(bytes).await, work).await
    }
}

/// For one short step of a long task, which would fall far behind if it queued for a turn at each.
pub(super) async fn out_of_turn<T: Send + 'static>(
    bytes: usize,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    if bytes <= LIGHT_WORK { work() } else { off_thread(work).await }
}

/// The turn lasts as long as the work, also when nobody waits for that any more.
pub(super) async fn in_turn<T: Send + 'static>(
    turn: Option<OwnedSemaphorePermit>,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    off_thread(move || {
        let _turn = turn;
        work()
    })
    .await
}

/// Does both, on two threads if they work on enough `bytes` to repay one.
pub(crate) fn both<A: Send, B>(
    bytes: usize,
    first: impl FnOnce() -> Result<A> + Send,
    second: impl FnOnce() -> Result<B>,
) -> Result<(A, B)> {
    if bytes < 1 << 20 {
        return Ok((first()?, second()?));
    }
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().spawn_scoped(scope, first);
        let thread = thread.map_err(|error| Error::unavailable(format!("cannot start a thread: {error}")))?;
        let second = second();
        Ok((thread.join().map_err(|_| Error::internal("a background job ended early"))??, second?))
    })
}

pub(crate) async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let done = tokio::task::spawn_blocking(work).await;
    done.map_err(|error| Error::internal(format!("a background job ended early: {error}")))?
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures::FutureExt;

    use super::*;
    use crate::store::{DataDir, Database, Db, Draft, GivenSecrets, Keyring, Migrating, Part, RootSecrets};

    #[tokio::test]
    async fn files_wait_for_their_turn_by_their_bytes_and_their_number() {
        let turns = Turns { ordinary: Queue::new(ORDINARY_AT_ONCE, 64), ..Turns::default() };
        // Without this, tokio would make the test yield after 128 turns.
        let take = |bytes| tokio::task::unconstrained(turns.take(bytes));
        let at_once = |mebibytes: usize| {
            let taken: Vec<_> = std::iter::from_fn(|| take(mebibytes << 20).now_or_never()?).collect();
            taken.len()
        };
        assert_eq!([1, 16, 17, 128, 129, 512].map(at_once), [64, 4, 2, 2, 1, 1]);
        let _largest = turns.take(256 << 20).await;
        assert_eq!([1, 17].map(at_once), [64, 0]);
    }

    #[tokio::test]
    async fn a_stored_file_is_read_while_every_turn_is_taken() {
        let directory = tempfile::tempdir().unwrap();
        let (data, database) = (DataDir::lock(directory.path()).unwrap(), Database::Sqlite(directory.path().into()));
        let db = Db::open(&database, &Default::default(), Migrating::Always).await.unwrap();
        let given = GivenSecrets { database, jwt_secret: None, encryption_key: None };
        let (secrets, mut tx) = (RootSecrets::find(&given, Some(&data)).unwrap(), db.begin().await.unwrap());
        Keyring::set_up(&mut tx, &secrets).await.unwrap();
        let keys = Keyring::load(&mut tx, &secrets).await.unwrap();
        tx.execute(sql!("INSERT INTO organizations (id, name, created_at) VALUES ('org', 'org', 0)")).await.unwrap();
        tx.commit().await.unwrap();
        let (store, file) = (Arc::new(Store::new(db, keys, Default::default())), vec![7; 3 << 20]);
        let document = store.store_document(&"org".into(), Draft::new(&store.keys, &file).unwrap()).await.unwrap();

        for queue in [&store.turns.ordinary, &store.turns.heavy] {
            queue.permits.forget_permits(usize::MAX);
        }
        let read = tokio::time::timeout(Duration::from_secs(60), store.read_document(&document.id, Part::File));
        assert!(read.await.unwrap().unwrap() == file);
    }
}
