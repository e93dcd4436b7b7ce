//! What happens to a change. It offers starting, driving and reading runs; what a run task may do with its token;
//! approvals; the audit trail; and those changes to the configuration that bear on runs. Inside, `commit` writes every
//! transition, `delivery`, `judge`, `timer` and `retention` submit commands to it, and `announce` passes its news on to them.

mod announce;
mod approval;
mod audit;
mod change_set;
mod commit;
mod configure;
mod delivery;
mod endpoint_test;
mod group;
mod judge;
mod metrics;
mod notification;
mod outcome;
mod peers;
mod plan;
mod post;
mod precedent;
mod preview;
mod result;
mod result_view;
mod retention;
mod rows;
mod run;
mod secrets;
mod single_sign_on;
mod timer;
mod token;
mod unanswered;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use runtask_machine::Result;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use approval::{Approval, ApprovalDetail, ApprovalRequest, NewDecision, OtherDeciders, SinceApproved, Withdrawal};
pub use audit::{AuditRow, DateRange, Export, ExportRequest, Format, Record, Trail, Trails};
pub(crate) use commit::RunSettings;
pub(crate) use delivery::{MAX_COMMENT_BYTES, WebhookClient};
pub use delivery::{Rehearsal, Verification, sign_webhook};
pub use group::{Group, GroupDecision, GroupRequests, GroupStatus, SeenApproval};
pub use metrics::Metrics;
pub(crate) use post::{GroupNews, Message, OUR_MARK, Post, Status};
pub use preview::{Course, Difference, Preview, PreviewConfig, TriedRules, TryRules};
pub use result::{
    Grant, MAX_CALLBACK_BYTES, Permission, PriorResults, Receipt, ResultDetail, RunWithLog, check_callback, may,
};
pub use result_view::{ApprovalProgress, Delivery, ResultView};
pub use run::{
    APPLY_STARTED, AdministeredRun, Advance, BatchView, Clearance, DrivenRun, EventView, Initiator, NewEvent, NewRun,
    OperatedRun, OwnRun, PlanSource, PlanUpload, Reason, Resume, Retry, RunFilter, RunScope, RunView, StageView,
    VisibleRun, Wait,
};
pub(crate) use run::{Launch, Prepared, Starter};
pub use runtask_machine::{Level, Outcome, Tag};
pub(crate) use timer::{reclaim_leases, send_all_again};

use crate::catalog::Catalog;
use crate::identity::Identity;
use crate::store::Store;
use change_set::ChangeSets;
use commit::Committer;
use delivery::{Courier, Sender};
use judge::Judge;
use peers::Peers;
use retention::Retention;
use secrets::PlanSecrets;
use timer::Timer;
use token::AccessTokens;
use watch::Watchers;

pub struct Runs {
    store: Arc<Store>,
    identity: Arc<Identity>,
    catalog: Arc<Catalog>,
    /// Without a trailing slash.
    public_url: String,
    secrets: Arc<PlanSecrets>,
    change_sets: Arc<ChangeSets>,
    tokens: Arc<AccessTokens>,
    committer: Arc<Committer>,
    courier: Arc<Courier>,
    judge: Arc<Judge>,
    timer: Timer,
    watchers: Arc<Watchers>,
    peers: Peers,
    stopping: CancellationToken,
    pub metrics: Arc<Metrics>,
    pub trails: Trails,
}

/// How a node ends the work that it has in the background.
#[derive(Clone, Default)]
pub(crate) struct Lifetime {
    /// Set when shutdown begins: held answers return, and no new deadline is taken up.
    pub(crate) stopping: CancellationToken,
    /// Set when nothing more will be committed.
    pub(crate) stopped: CancellationToken,
    pub(crate) background: TaskTracker,
}

impl Runs {
    /// Starts committing, and working on the runs that are open.
    pub(crate) fn start(
        store: Arc<Store>,
        identity: Arc<Identity>,
        catalog: Arc<Catalog>,
        client: WebhookClient,
        settings: RunSettings,
        retention: Option<Duration>,
        Lifetime { stopping, stopped, background }: &Lifetime,
    ) -> Result<Arc<Self>> {
        let (metrics, public_url) = (Arc::new(Metrics::new(store.clone())?), settings.public_url.clone());
        let (committer, lanes) = Committer::new(store.clone(), catalog.clone(), metrics.clone(), settings);
        let (committer, watchers) = (Arc::new(committer), Arc::<Watchers>::default());
        let secrets = Arc::new(PlanSecrets::new(store.clone(), catalog.clone()));
        let change_sets = Arc::new(ChangeSets::new(store.clone()));
        let tokens = Arc::new(AccessTokens::new(store.clone(), identity.clone()));
        let unanswered = Arc::<unanswered::Unanswered>::default();
        let sender = Sender {
            unanswered: unanswered.clone(),
            store: store.clone(),
            public_url: public_url.clone(),
            tokens: tokens.clone(),
            secrets: secrets.clone(),
            change_sets: change_sets.clone(),
            committer: committer.clone(),
            metrics: metrics.clone(),
            stopped: stopped.clone(),
        };
        let retention = Retention { store: store.clone(), committer: committer.clone(), period: retention };
        let judge = Judge::new(store.clone(), catalog.clone(), change_sets.clone(), committer.clone(), stopped.clone());
        let runs = Arc::new(Self {
            judge: Arc::new(judge),
            courier: Arc::new(Courier::new(client, sender)),
            timer: Timer::new(store.clone(), committer.clone(), unanswered),
            peers: Peers::new(store.clone(), watchers.clone()),
            trails: Trails { store: store.clone() },
            stopping: stopping.clone(),
            store,
            identity,
            catalog,
            public_url,
            secrets,
            change_sets,
            tokens,
            committer,
            watchers,
            metrics,
        });
        for lane in lanes {
            background.spawn(runs.clone().commit_forever(lane, stopped.clone()));
        }
        let (timing, talking) = (runs.clone(), runs.clone());
        background
            .spawn(stopping.clone().run_until_cancelled_owned(async move { timing.timer.keep_deadlines().await }));
        background
            .spawn(stopped.clone().run_until_cancelled_owned(async move { talking.peers.talk_to_other_nodes().await }));
        background.spawn(stopping.clone().run_until_cancelled_owned(retention.clear_out()));
        Ok(runs)
    }

    /// Returns when no webhook is in flight.
    pub(crate) async fn finish_deliveries(&self) {
        self.courier.finish().await;
    }
}
