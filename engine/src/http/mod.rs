//! What every outgoing HTTP client shares.

mod address;
mod guarded;
mod retry_after;
mod turns;

use reqwest::{Certificate, ClientBuilder};
use url::{Host, Url};

pub(crate) use address::{Guard, Refused};
pub use guarded::WebhookProxy;
pub(crate) use guarded::guarded;
pub(crate) use retry_after::retry_after;
pub(crate) use turns::Turns;

/// It trusts the system's roots and `ca_certs`.
pub fn builder(ca_certs: &[Certificate]) -> ClientBuilder {
    let builder = reqwest::Client::builder().tls_certs_merge(ca_certs.iter().cloned());
    builder.user_agent(concat!("runtask/", env!("CARGO_PKG_VERSION")))
}

/// A proxy named in the environment is for the outside world, and could not reach this machine's loopback.
pub fn without_proxy_for_loopback(builder: ClientBuilder, url: &Url) -> ClientBuilder {
    if is_loopback(url) { builder.no_proxy() } else { builder }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        _ => url.host_str() == Some("localhost"),
    }
}

pub(crate) fn chain(error: &reqwest::Error) -> impl Iterator<Item = &(dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source())
}

/// The innermost two causes, which are the ones that say something: `dns error: no such host`.
pub fn causes(error: &reqwest::Error) -> String {
    let causes: Vec<_> = chain(error).map(ToString::to_string).collect();
    let causes = causes[causes.len().saturating_sub(2)..].join(": ");
    if causes.contains("CaUsedAsEndEntity") {
        return "invalid peer certificate: it is marked as an authority's; make a self-signed one with \
                `-addext basicConstraints=critical,CA:FALSE`"
            .to_owned();
    }
    causes
}
