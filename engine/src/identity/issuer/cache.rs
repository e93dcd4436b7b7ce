//! What one issuer publishes, kept so that no number of tokens makes more than a few requests.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use runtask_machine::Time;

use super::Rejection;
use super::fetch::{Discovery, Fetcher, Place};
use super::key::Key;
use crate::clock::Clock;

/// A key that the issuer has withdrawn works for no longer than this.
const FRESH: Duration = Duration::from_secs(10 * 60);
/// Or than this, while the issuer cannot be reached.
const USABLE: Duration = Duration::from_secs(60 * 60);
/// So many fetches may come at once, and after them one in each `PACE`.
const BURST: u32 = 3;
const PACE: Duration = Duration::from_secs(10);

pub(crate) struct Published {
    pub(crate) discovery: Discovery,
    pub(super) keys: Vec<Key>,
    discovered_at: Time,
}

#[derive(Clone, Default)]
struct Known {
    published: Option<Arc<Published>>,
    /// Of the latest fetch.
    failure: Option<Rejection>,
    fetches: u64,
}

pub(super) struct Issuer {
    place: Place,
    known: Mutex<Known>,
    /// Held during a fetch. Each puts it `PACE` further ahead of the clock.
    pace: Arc<tokio::sync::Mutex<Time>>,
}

impl Known {
    fn younger_than(&self, age: Duration, now: Time) -> Option<Arc<Published>> {
        self.published.clone().filter(|published| now < published.discovered_at + age)
    }
}

impl Issuer {
    pub(super) fn new(place: Place) -> Self {
        Self { place, known: Mutex::default(), pace: Arc::default() }
    }

    /// What it answers with may still not be `enough`.
    pub(super) async fn published(
        self: Arc<Self>,
        fetcher: &Arc<Fetcher>,
        clock: &Clock,
        enough: impl Fn(&Published) -> bool,
    ) -> Result<Arc<Published>, Rejection> {
        let before = self.known.lock().clone();
        if let Some(fresh) = before.younger_than(FRESH, clock.now()).filter(|fresh| enough(fresh)) {
            return Ok(fresh);
        }
        let mut pace = self.pace.clone().lock_owned().await;
        let now = clock.now();
        // One fetch serves all who waited for it.
        if self.known.lock().fetches == before.fetches && pace.since(now) <= PACE * (BURST - 1) {
            *pace = (*pace).max(now) + PACE;
            let (issuer, fetcher) = (self.clone(), fetcher.clone());
            // In a task of its own, or a caller who hangs up would use the turn and leave nothing for the others.
            let fetch = tokio::spawn(async move {
                issuer.refresh(&fetcher, now).await;
                drop(pace);
            });
            let _ = fetch.await;
        }
        let known = self.known.lock().clone();
        match (known.younger_than(USABLE, now), known.failure) {
            (Some(published), Some(_)) if enough(&published) => Ok(published),
            (_, Some(failure)) => Err(failure),
            (Some(published), None) => Ok(published),
            (None, None) => Err(Rejection(format!("the keys of {} have not been fetched", self.place.issuer))),
        }
    }

    async fn refresh(&self, fetcher: &Fetcher, now: Time) {
        let fresh = self.known.lock().younger_than(FRESH, now);
        let fetched = async {
            let (discovery, discovered_at) = match fresh {
                Some(fresh) => (fresh.discovery.clone(), fresh.discovered_at),
                None => (fetcher.discover(&self.place).await?, now),
            };
            Ok::<_, Rejection>(Published { keys: fetcher.keys(&discovery).await?, discovery, discovered_at })
        };
        let fetched = fetched.await;
        let mut known = self.known.lock();
        known.fetches += 1;
        match fetched {
            Ok(published) => (known.published, known.failure) = (Some(Arc::new(published)), None),
            Err(failure) => {
                tracing::warn!(issuer = self.place.issuer, "{failure}");
                known.failure = Some(failure);
            }
        }
    }
}
