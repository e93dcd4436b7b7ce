//! What every outgoing HTTP client shares.

mod address;
mod guarded;
mod retry_after;
mod turns;

use reqwest::{Certificate, ClientBuilder};
use runtask_wire::is_loopback;
use url::Url;

pub(crate) use address::{Guard, Refused};
pub use guarded::WebhookProxy;
pub(crate) use guarded::guarded;
pub(crate) use retry_after::retry_after;
pub(crate) use turns::Turns;

/// It trusts the system's roots and `ca_certs`.
pub(crate) fn builder(ca_certs: &[Certificate]) -> ClientBuilder {
    let builder = reqwest::Client::builder().tls_certs_merge(ca_certs.iter().cloned());
    builder.user_agent(concat!("runtask/", env!("CARGO_PKG_VERSION")))
}

/// A proxy named in the environment is for the outside world, and could not reach this machine's loopback.
pub(crate) fn without_proxy_for_loopback(builder: ClientBuilder, url: &Url) -> ClientBuilder {
    if is_loopback(url) { builder.no_proxy() } else { builder }
}
