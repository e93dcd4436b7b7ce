//! A limit on connections that have shown no good credentials. Past it the oldest is closed, so that clients who
//! connect and dawdle cannot take the sockets that callbacks need.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::http::request::Parts;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

/// By the order of their arrival.
type Connections = Arc<Mutex<BTreeMap<u64, CancellationToken>>>;

pub(crate) struct Strangers {
    limit: usize,
    arrivals: u64,
    connections: Connections,
}

/// A connection's place among them. Each of its requests carries it.
pub(crate) struct Place {
    signed_in: u64,
    connections: Connections,
    pub(crate) evicted: CancellationToken,
}

impl Strangers {
    pub(crate) fn new(limit: usize) -> Self {
        Self { limit, arrivals: 0, connections: Connections::default() }
    }

    pub(crate) fn admit(&mut self) -> Arc<Place> {
        self.arrivals += 1;
        let place = Place {
            signed_in: self.arrivals,
            connections: self.connections.clone(),
            evicted: CancellationToken::new(),
        };
        let mut connections = self.connections.lock();
        if connections.len() >= self.limit
            && let Some((_, oldest)) = connections.pop_first()
        {
            oldest.cancel();
        }
        connections.insert(place.signed_in, place.evicted.clone());
        Arc::new(place)
    }
}

impl Place {
    fn leave(&self) {
        self.connections.lock().remove(&self.signed_in);
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.leave();
    }
}

/// The request's credentials were good, so its connection is no stranger's.
pub(crate) fn mark_authenticated(request: &Parts) {
    request.extensions.get::<Arc<Place>>().into_iter().for_each(|place| place.leave());
}
