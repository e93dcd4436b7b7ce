//! What the server and the command line say about their connections.

use url::{Host, Url};

/// What the `User-Agent` of our own command line starts with. Its requests are audited as `cli`.
pub const CLI_USER_AGENT: &str = "runtask-cli/";

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        _ => url.host_str() == Some("localhost"),
    }
}

pub fn chain<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> impl Iterator<Item = &'a (dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error), |error| error.source())
}

/// The innermost two causes, which are the ones that say something: `dns error: no such host`.
pub fn causes(error: &(dyn std::error::Error + 'static)) -> String {
    let causes: Vec<_> = chain(error).map(ToString::to_string).collect();
    let causes = causes[causes.len().saturating_sub(2)..].join(": ");
    if causes.contains("CaUsedAsEndEntity") {
        return "invalid peer certificate: it is marked as an authority's; make a self-signed one with \
                `-addext basicConstraints=critical,CA:FALSE`"
            .to_owned();
    }
    causes
}
