//! One running engine: its settings, its parts, and how it starts and stops.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use parking_lot::Mutex;
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::audit::Source;
use crate::binding::SetupCache;
use crate::delivery::{Courier, WebhookProxy};
use crate::github::{Github, GithubSettings};
use crate::metrics::Metrics;
use crate::outbox::{Outbox, Queue};
use crate::plan::SecretsCache;
use crate::result::Issued;
use crate::run::{Committer, Peers, Timer, Watchers};
use crate::secret::{self, Keyring, RootSecrets};
use crate::store::{DataDir, Store, schema_is_ours};
use crate::user::Triage;
use crate::{Clock, Database, Result, field, organization};

/// How long each step of a shutdown may take. What is left undone is in the database.
const DRAIN: Duration = Duration::from_secs(5);
const PROBE_HOLDS: Duration = Duration::from_millis(250);
/// Work on this many bytes takes about a millisecond, and is done where it arises.
const LIGHT_WORK: usize = 64 << 10;
/// How many large files are worked on at once. Each takes a core and a few times its size in memory.
const HEAVY_JOBS: usize = 2;

#[derive(Debug, Clone)]
pub struct Settings {
    pub database: Database,
    /// Where run tasks reach this installation.
    pub public_url: String,
    /// Special address ranges that webhooks may go to all the same.
    pub allow_net: Vec<IpNet>,
    /// Trusted beside the system's roots, for webhooks and GitHub.
    pub ca_certs: Vec<reqwest::Certificate>,
    pub webhook_proxy: Option<WebhookProxy>,
    /// How long a run may be `waiting` before it is canceled.
    pub waiting_timeout: Duration,
    /// How long a run keeps its files and its log after it has ended. None is for ever.
    pub retention: Option<Duration>,
    pub jwt_secret: Option<SecretString>,
    pub encryption_key: Option<SecretString>,
    /// The first admin's token. Read at the first start only.
    pub admin_token: Option<SecretString>,
    pub github: GithubSettings,
    pub clock: Clock,
}

impl Settings {
    pub fn new(database: Database, public_url: String) -> Self {
        Self {
            database,
            public_url,
            allow_net: Vec::new(),
            ca_certs: Vec::new(),
            webhook_proxy: None,
            waiting_timeout: Duration::from_secs(7 * 24 * 3600),
            retention: None,
            jwt_secret: None,
            encryption_key: None,
            admin_token: None,
            github: GithubSettings::default(),
            clock: Clock::default(),
        }
    }
}

/// The way in for `admin`, which cannot be had again.
pub struct FirstStart {
    pub generated_token: Option<SecretString>,
    pub link: crate::user::SignInLink,
}

/// Everything that the API can ask for is a method of this, defined beside the record that it concerns.
pub struct Engine {
    pub(crate) store: Store,
    pub(crate) keys: Keyring,
    pub(crate) clock: Clock,
    /// Without a trailing slash.
    pub(crate) public_url: String,
    pub(crate) waiting_timeout: Duration,
    pub(crate) setups: SetupCache,
    pub(crate) plan_secrets: SecretsCache,
    pub(crate) committer: Committer,
    pub(crate) courier: Courier,
    pub(crate) github: Github,
    pub(crate) metrics: Metrics,
    pub(crate) outbox: Outbox,
    pub(crate) timer: Timer,
    pub(crate) watchers: Watchers,
    pub(crate) peers: Peers,
    pub(crate) issued: Issued,
    pub(crate) triage: Triage,
    /// Set when shutdown begins: held answers return, and no new deadline is taken up.
    pub(crate) stopping: CancellationToken,
    /// Set when nothing more will be committed.
    pub(crate) stopped: CancellationToken,
    pub(crate) background: TaskTracker,
    pub(crate) password_turn: Arc<tokio::sync::Mutex<()>>,
    heavy_jobs: Arc<Semaphore>,
    last_probe: tokio::sync::Mutex<Option<(Instant, Result<()>)>>,
    data_dir: Mutex<Option<DataDir>>,
}

impl Engine {
    /// Opens or creates the installation and starts working on its runs.
    pub async fn start(settings: Settings) -> Result<(Arc<Self>, Option<FirstStart>)> {
        let public_url = field::http_url("--public-url", &settings.public_url)?;
        if public_url.query().is_some() || public_url.fragment().is_some() {
            return Err(crate::Error::invalid("--public-url must not have a query or a fragment"));
        }
        let courier = Courier::new(&settings)?;
        let github = Github::new(settings.github.clone(), crate::http::builder(&settings.ca_certs))?;
        let data_dir = match &settings.database {
            Database::Sqlite(path) => Some(DataDir::lock(path)?),
            Database::Postgres(_) => None,
        };
        let store = Store::open(&settings.database).await?;
        let is_set_up = Keyring::is_set_up(&mut store.read()).await?;
        if is_set_up {
            secret::finish_rotations(&mut store.read(), data_dir.as_ref()).await?;
        }
        let secrets = RootSecrets::find(&settings, data_dir.as_ref().filter(|_| !is_set_up))?;

        let mut tx = store.begin().await?;
        store.wait_to_be_let_in(&mut tx).await?;
        let mut first_start = None;
        if Keyring::set_up(&mut tx, &secrets).await? {
            let (chosen, now) = (settings.admin_token.clone(), settings.clock.now());
            let (token, link) =
                organization::found(&mut tx, "default", chosen, Source::System, public_url.as_str(), now).await?;
            first_start = Some(FirstStart { generated_token: settings.admin_token.is_none().then_some(token), link });
        }
        let keys = Keyring::load(&mut tx, &secrets).await?;
        if data_dir.is_some() {
            Timer::reclaim_leases(&mut tx, settings.clock.now()).await?;
        }
        tx.commit().await?;

        let (committer, lanes) = Committer::new(&store);
        let engine = Arc::new(Self {
            store,
            keys,
            clock: settings.clock,
            public_url: public_url.as_str().trim_end_matches('/').to_owned(),
            waiting_timeout: settings.waiting_timeout,
            setups: SetupCache::default(),
            plan_secrets: SecretsCache::default(),
            committer,
            courier,
            github,
            metrics: Metrics::new()?,
            outbox: Outbox::default(),
            timer: Timer::default(),
            watchers: Watchers::default(),
            peers: Peers::default(),
            issued: Issued::default(),
            triage: Triage::default(),
            last_probe: Default::default(),
            stopping: CancellationToken::new(),
            stopped: CancellationToken::new(),
            background: TaskTracker::new(),
            password_turn: Arc::default(),
            heavy_jobs: Arc::new(Semaphore::new(HEAVY_JOBS)),
            data_dir: Mutex::new(data_dir),
        });
        for lane in lanes {
            engine.background.spawn(engine.clone().commit_forever(lane));
        }
        if let Some(token) = &settings.admin_token {
            engine.remark_on_admin_token(token.expose_secret()).await;
        }
        engine.background.spawn(engine.clone().keep_deadlines());
        engine.background.spawn(engine.clone().talk_to_other_nodes());
        engine.background.spawn(engine.clone().clear_out(settings.retention));
        for queue in Queue::ALL {
            engine.background.spawn(engine.clone().work_through(*queue));
        }
        Ok((engine, first_start))
    }

    /// Lets go of held answers and streams, and gives webhooks in flight a moment to finish.
    /// Callbacks are still taken.
    pub async fn drain(&self) {
        self.stopping.cancel();
        let _ = tokio::time::timeout(DRAIN, self.courier.finish()).await;
    }

    /// Commits what is queued and closes the database. Open runs go on at the next start.
    pub async fn stop(&self) {
        self.stopping.cancel();
        self.stopped.cancel();
        self.background.close();
        let _ = tokio::time::timeout(DRAIN, self.background.wait()).await;
        let _ = tokio::time::timeout(DRAIN, self.store.close()).await;
        self.data_dir.lock().take();
    }

    /// Whether requests can be served now.
    pub async fn check_ready(&self) -> Result<()> {
        if self.stopping.is_cancelled() {
            return Err(crate::Error::unavailable("the server is stopping"));
        }
        // A full disk and a standby still answer reads. Anyone may ask, so one write serves all who do meanwhile.
        let mut last = self.last_probe.lock().await;
        if let Some((_, outcome)) = last.as_ref().filter(|(at, _)| at.elapsed() < PROBE_HOLDS) {
            return outcome.clone();
        }
        let outcome = self.probe().await;
        last.insert((Instant::now(), outcome)).1.clone()
    }

    async fn probe(&self) -> Result<()> {
        let probe = sql!("UPDATE installation SET probes = probes + 1 WHERE").then(self.keys.are_in_force());
        let probe = probe.then(sql!("RETURNING")).then(schema_is_ours().nested()).then(sql!("AS schema_is_ours"));
        let outdated = match self.store.write(probe).await? {
            // A rotation cannot tell that a node is there while that node has lost its connection.
            None => "a key was rotated while this node ran; restart it with the new one",
            Some(row) if row.get("schema_is_ours")? => return Ok(()),
            Some(_) => "the database has become newer than this runtask; upgrade the binary",
        };
        Err(crate::Error::unavailable(outdated))
    }

    /// Without a trailing slash.
    pub fn public_url(&self) -> &str {
        &self.public_url
    }

    pub fn now(&self) -> crate::Time {
        self.clock.now()
    }

    /// Runs `work` on `bytes` of input without holding up the runs of others.
    pub async fn compute<T: Send + 'static>(
        &self,
        bytes: usize,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if bytes <= LIGHT_WORK {
            return work();
        }
        // A callback or an ordinary plan does not queue behind someone's huge one.
        let permit = if bytes > 16 << 20 { self.heavy_jobs.clone().acquire_owned().await.ok() } else { None };
        tokio::task::spawn_blocking(move || {
            let _permit = permit;
            work()
        })
        .await?
    }
}
