//! What to make of an error that runtask did not write, since runtask's own have a `detail`.

use reqwest::StatusCode;
use reqwest::header::{HeaderMap, LOCATION, SERVER};
use runtask_machine::shorten;
use runtask_plan::visible;
use url::Url;

/// On the size of a request, among common proxies' defaults: nginx's.
pub(crate) const SMALLEST_LIMIT: usize = 1 << 20;

/// Whether the same request may succeed later. A proxy in front of a server that restarts answers 502 or 504, and
/// Cloudflare's own codes for that are from 520.
pub(crate) fn is_passing(status: StatusCode) -> bool {
    matches!(status.as_u16(), 408 | 502..=504 | 520..=524)
}

/// `sent` is the size of the request's body.
pub(crate) fn explain(base: &Url, status: StatusCode, headers: &HeaderMap, sent: usize) -> String {
    let header = |name| Some(visible(&shorten(headers.get(name)?.to_str().ok()?, 200)));
    let name = header(SERVER).map(|name| format!(" ({name})")).unwrap_or_default();
    let cause = match status.as_u16() {
        301 | 302 | 303 | 307 | 308 => {
            // The query may hold a credential.
            let location = header(LOCATION).unwrap_or_default();
            let target = location.split('?').next().filter(|target| !target.is_empty()).unwrap_or("another address");
            format!("it redirects to {target}; set RUNTASK_URL to an address that needs no redirect or sign-in page")
        }
        401 | 403 | 407 => "it refused the request; let /api through to runtask, with its Authorization header".into(),
        413 => format!(
            "the request has {sent} bytes, which is over the proxy's limit; raise that (client_max_body_size in nginx)"
        ),
        429 => "it limits how many requests may be sent; raise that limit".into(),
        408 => "it stopped waiting for the request; raise its timeout (client_body_timeout in nginx)".into(),
        504 | 524 => "it stopped waiting for runtask; check that the server is up, and raise the proxy's timeout \
                      (proxy_read_timeout in nginx)"
            .into(),
        502 | 503 | 520..=523 => "it cannot reach runtask; check that the server is up".into(),
        _ => return format!("{base} answered {status}; is that a runtask server?"),
    };
    let status = format!("{} {}", status.as_u16(), status.canonical_reason().unwrap_or_default());
    format!("a proxy{name} at {base} answered {}: {cause}", status.trim_end())
}
