//! What every outgoing HTTP client shares.

use reqwest::{Certificate, ClientBuilder};
use url::{Host, Url};

/// It trusts the system's roots and `ca_certs`.
pub fn builder(ca_certs: &[Certificate]) -> ClientBuilder {
    let builder = reqwest::Client::builder().tls_certs_merge(ca_certs.iter().cloned());
    builder.user_agent(concat!("runtask/", env!("CARGO_PKG_VERSION")))
}

/// A proxy named in the environment is for the outside world, and could not reach this machine's loopback.
pub fn without_proxy_for_loopback(builder: ClientBuilder, url: &Url) -> ClientBuilder {
    let is_loopback = match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        _ => url.host_str() == Some("localhost"),
    };
    if is_loopback { builder.no_proxy() } else { builder }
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
