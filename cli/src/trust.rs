//! Whose certificates the commands trust.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use reqwest::{Certificate, ClientBuilder};
use runtask_plan::text;
use runtask_wire::is_loopback;
use url::Url;

#[derive(clap::Args, Default)]
pub(crate) struct Trust {
    /// Trust the certificate authorities in this PEM file, beside the system's
    #[arg(long, env = "RUNTASK_CA_CERT", value_name = "FILE", global = true)]
    ca_cert: Option<std::ffi::OsString>,
}

impl Trust {
    pub(crate) fn certificates(&self) -> Result<Vec<Certificate>> {
        let Some(path) = self.ca_cert.as_ref().filter(|path| !path.is_empty()).map(PathBuf::from) else {
            return Ok(Vec::new());
        };
        let read = || {
            let pem = text::decode(std::fs::read(&path)?, "file").ok();
            let found = pem.and_then(|pem| Certificate::from_pem_bundle(pem.as_bytes()).ok());
            found.filter(|found| !found.is_empty()).context("it holds no certificate in PEM")
        };
        read().with_context(|| format!("--ca-cert {}", path.display()))
    }

    /// A client that follows no redirect, and leaves the environment's proxy out for a server on this machine.
    pub(crate) fn http_to(&self, url: &Url) -> Result<ClientBuilder> {
        let builder = reqwest::Client::builder()
            .tls_certs_merge(self.certificates()?)
            .user_agent(concat!("runtask/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(Duration::from_secs(10));
        Ok(if is_loopback(url) { builder.no_proxy() } else { builder })
    }
}
