//! The adapter to GitHub, which nothing below knows of. It offers taking events, starting the runs that they trigger,
//! starting any other run and deciding an approval once GitHub has said who wrote the change,
//! sending what runs have to post, and signing in.

mod approval;
mod authorship;
mod client;
mod command;
mod context;
mod event;
mod group;
mod pace;
mod post;
mod sign_in;
mod start;
mod title;
mod trigger;

use std::sync::Arc;

pub(crate) use client::GithubClient;
pub use client::GithubSettings;
pub use event::{GithubEvent, MAX_EVENT_BYTES, Received, Signature};
pub use sign_in::{Arrival, Departure, STATE_LIFETIME};
pub use title::Titles;

use crate::runs::Runs;
use crate::store::Store;
use authorship::MergedCommits;
use context::Renamings;
use title::TitleCache;

pub struct Github {
    store: Arc<Store>,
    runs: Arc<Runs>,
    client: GithubClient,
    /// Without a trailing slash.
    public_url: String,
    titles: TitleCache,
    merged: MergedCommits,
    renamings: Renamings,
}

impl Github {
    pub(crate) fn new(store: Arc<Store>, runs: Arc<Runs>, client: GithubClient, public_url: String) -> Self {
        Self {
            store,
            runs,
            client,
            public_url,
            titles: TitleCache::default(),
            merged: MergedCommits::default(),
            renamings: Renamings::default(),
        }
    }
}
