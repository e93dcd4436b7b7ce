//! Issuers of ID tokens, as OpenID Connect defines them: discovery, their keys, and whether a token is theirs.
//!
//! Only issuers that an admin has named are ever asked. Nothing that a token says leads to a request elsewhere.

mod cache;
mod fetch;
mod key;
mod token;

use std::sync::Arc;

use quick_cache::sync::Cache;
use reqwest::ClientBuilder;
use runtask_machine::Result;

pub(crate) use fetch::{Discovery, check_issuer};
pub(crate) use token::{Claims, IdToken, quoted};

use crate::clock::Clock;
use crate::http::Guard;
use cache::{Issuer, Published};
use fetch::{Fetcher, Place};

/// Why a token was not accepted, or an issuer could not be asked. It is for admins, and may quote the token's claims.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Rejection(pub(crate) String);

pub(crate) struct Issuers {
    pub(crate) fetcher: Arc<Fetcher>,
    clock: Clock,
    known: Cache<Place, Arc<Issuer>>,
}

impl Issuers {
    pub(crate) fn new((builder, guard): (ClientBuilder, Guard), clock: Clock) -> Result<Self> {
        Ok(Self { fetcher: Arc::new(Fetcher::new(builder, guard)?), clock, known: Cache::new(1_000) })
    }

    /// What `issuer` publishes: from the cache, unless that is old or not `enough`.
    pub(crate) async fn published(
        &self,
        issuer: &str,
        enough: impl Fn(&Published) -> bool,
    ) -> Result<Arc<Published>, Rejection> {
        self.published_at(Place { issuer: issuer.to_owned(), application: None }, enough).await
    }

    async fn published_at(
        &self,
        place: Place,
        enough: impl Fn(&Published) -> bool,
    ) -> Result<Arc<Published>, Rejection> {
        let new = || Ok::<_, Rejection>(Arc::new(Issuer::new(place.clone())));
        let known = self.known.get_or_insert_with(&place, new)?;
        known.published(&self.fetcher, &self.clock, enough).await
    }

    /// The claims of a token that `issuer` has signed for one of `audiences`, and that is good now. `client` is our own
    /// id there, if we have one: the issuer may sign with keys that it keeps for that client.
    pub(crate) async fn verify(
        &self,
        token: &IdToken,
        issuer: &str,
        audiences: &[&str],
        client: Option<&str>,
    ) -> Result<Claims, Rejection> {
        let algorithm = token.algorithm()?;
        token.unverified().check_issuer(issuer)?;
        let check_signature = |application: Option<String>| async move {
            let place = Place { issuer: issuer.to_owned(), application };
            // A key that is not known may be a new one, also under an id that is.
            let published = self.published_at(place, |known| token.check_signature(algorithm, &known.keys).is_ok());
            token.check_signature(algorithm, &published.await?.keys)
        };
        if let Err(rejection) = check_signature(None).await
            && (client.is_none() || check_signature(client.map(str::to_owned)).await.is_err())
        {
            return Err(rejection);
        }
        let claims = token.unverified();
        claims.check_time(self.clock.now())?;
        claims.check_audience(audiences)?;
        Ok(claims.clone())
    }
}
