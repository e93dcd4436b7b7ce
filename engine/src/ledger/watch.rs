//! Tells the clients that wait on this node that a run has changed.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use runtask_machine::State;
use runtask_machine::id::RunId;
use tokio::sync::watch;

/// A waiting client looks for itself this often, in case a notification was lost.
const LOOK_AGAIN: Duration = Duration::from_secs(5);

/// The new state where it is at hand, so that a waiting client need not read it.
pub(crate) type KnownState = Option<Arc<State>>;
type Channels = Arc<Mutex<HashMap<RunId, watch::Sender<KnownState>>>>;

#[derive(Default)]
pub(crate) struct Watchers {
    channels: Channels,
}

pub(crate) struct Watcher {
    pub(crate) run: RunId,
    known_state: watch::Receiver<KnownState>,
    channels: Channels,
}

impl Watchers {
    /// Start watching before reading the run, so that no change falls in between.
    pub(crate) fn watch(&self, run: &RunId) -> Watcher {
        let known_state = self.channels.lock().entry(run.clone()).or_default().subscribe();
        Watcher { run: run.clone(), known_state, channels: self.channels.clone() }
    }

    pub(crate) fn tell(&self, run: &RunId, known_state: KnownState) {
        if let Some(channel) = self.channels.lock().get(run) {
            channel.send_replace(known_state);
        }
    }

    pub(crate) fn tell_all(&self) {
        self.channels.lock().values().for_each(|channel| drop(channel.send_replace(None)));
    }
}

impl Watcher {
    /// Returns when the run may have changed.
    pub(crate) async fn next(&mut self) -> KnownState {
        tokio::time::timeout(LOOK_AGAIN, self.known_state.changed()).await.ok()?.ok()?;
        self.known_state.borrow_and_update().clone()
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let mut channels = self.channels.lock();
        // Let go under the lock: two last watchers that leave together would each still count the other.
        self.known_state = watch::channel(None).1;
        if channels.get(&self.run).is_some_and(|channel| channel.receiver_count() == 0) {
            channels.remove(&self.run);
        }
    }
}
