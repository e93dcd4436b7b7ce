//! The real binary: as a server that can be killed, and as a command.

use std::process::{Output, Stdio};

use tokio::process::{Child, Command};

use super::server::METRICS_TOKEN;
use super::*;

/// The one that was built with the tests, unless `RUNTASK_TEST_BINARY` names another.
fn binary() -> std::path::PathBuf {
    let named = std::env::var_os("RUNTASK_TEST_BINARY").map(std::path::PathBuf::from);
    let file = named.unwrap_or_else(|| env!("CARGO_BIN_EXE_runtask").into());
    assert!(file.is_absolute() && file.is_file(), "RUNTASK_TEST_BINARY must be the absolute path of a file: {file:?}");
    file
}

/// The binary, with nothing of the test's environment but the path.
pub(crate) fn runtask(args: &[&str]) -> Command {
    program(binary(), args)
}

/// Without these, Terraform and the scanners call their makers, and AWS's clients ask for an instance's metadata.
const OFFLINE: [&str; 6] = [
    "CHECKPOINT_DISABLE",
    "AWS_EC2_METADATA_DISABLED",
    "CKV_SKIP_PACKAGE_UPDATE_CHECK",
    "TRIVY_SKIP_CHECK_UPDATE",
    "TRIVY_SKIP_VERSION_CHECK",
    "TRIVY_DISABLE_TELEMETRY",
];

/// Any program, with the binary first on its path.
pub(crate) fn program(name: impl AsRef<std::ffi::OsStr>, args: &[&str]) -> Command {
    let own = binary().parent().unwrap().to_owned();
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut command = Command::new(name);
    command.args(args).env_clear().kill_on_drop(true);
    command.env("PATH", std::env::join_paths([own].into_iter().chain(std::env::split_paths(&path))).unwrap());
    command.envs(OFFLINE.map(|name| (name, "true")));
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

#[derive(Debug)]
pub(crate) struct Finished {
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Finished {
    pub(crate) async fn run(command: &mut Command) -> Self {
        Self::wait(command.spawn().unwrap()).await
    }

    pub(crate) async fn wait(child: Child) -> Self {
        let Output { status, stdout, stderr } =
            tokio::time::timeout(PATIENCE, child.wait_with_output()).await.unwrap().unwrap();
        Self {
            code: status.code(),
            stdout: String::from_utf8(stdout).unwrap(),
            stderr: String::from_utf8(stderr).unwrap(),
        }
    }

    /// Asserts the exit code, and answers with standard output.
    #[track_caller]
    pub(crate) fn exited(&self, code: i32) -> &str {
        assert_eq!(self.code, Some(code), "{}\n{}", self.stdout, self.stderr);
        &self.stdout
    }

    #[track_caller]
    pub(crate) fn json(&self, code: i32) -> Value {
        serde_json::from_str(self.exited(code)).unwrap()
    }

    /// Asserts exit code 2 and an error that names `cause`.
    #[track_caller]
    pub(crate) fn refused(&self, cause: &str) {
        self.exited(2);
        assert_has(&self.stderr, cause);
    }
}

impl Api {
    /// A client command with this client's address and token.
    pub(crate) fn command(&self, args: &[&str]) -> Command {
        let mut command = runtask(args);
        command.env("RUNTASK_URL", &self.url).env("RUNTASK_TOKEN", &self.token);
        command
    }

    pub(crate) async fn cli(&self, args: &[&str]) -> Finished {
        Finished::run(&mut self.command(args)).await
    }
}

impl Database {
    /// A command that is pointed at this database, with its keys.
    pub(crate) fn command(&self, args: &[&str]) -> Command {
        let mut command = runtask(args);
        command.arg(self.flag()).env("JWT_SECRET", JWT_SECRET).env("RUNTASK_ENCRYPTION_KEY", ENCRYPTION_KEY);
        command
    }
}

/// A `runtask serve`, or another server. Both its outputs go to one file.
pub(crate) struct Process {
    pub(crate) admin: Api,
    pub(crate) command: Command,
    child: Option<Child>,
    log: tempfile::NamedTempFile,
}

impl Process {
    pub(crate) async fn start(database: &Database) -> Self {
        Self::start_with(database, |_| {}).await
    }

    pub(crate) async fn start_with(database: &Database, adjust: impl FnOnce(&mut Command)) -> Self {
        let mut process = Self::prepare(database, adjust);
        process.resume().await;
        process
    }

    pub(crate) fn prepare(database: &Database, adjust: impl FnOnce(&mut Command)) -> Self {
        Self::prepare_at(database, &free_address(), adjust)
    }

    pub(crate) fn prepare_at(database: &Database, address: &str, adjust: impl FnOnce(&mut Command)) -> Self {
        let mut command = database.command(&["serve", "--listen", address, "--allow-net", "127.0.0.0/8"]);
        command.env("RUNTASK_ADMIN_TOKEN", ADMIN_TOKEN).env("RUNTASK_METRICS_TOKEN", METRICS_TOKEN);
        adjust(&mut command);
        Self::of(command, address)
    }

    /// Any server that is to listen on `address`, once it does.
    pub(crate) async fn listening(command: Command, address: &str) -> Self {
        let mut process = Self::of(command, address);
        process.spawn();
        let connects = async || {
            process.assert_alive();
            tokio::net::TcpStream::connect(address).await.ok()
        };
        eventually("the port", connects).await;
        process
    }

    /// Not started yet.
    pub(crate) fn of(mut command: Command, address: &str) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let append = || std::fs::OpenOptions::new().append(true).open(log.path()).unwrap();
        command.stdout(append()).stderr(append());
        Self {
            admin: Api { url: format!("http://{address}"), token: ADMIN_TOKEN.to_owned() },
            command,
            child: None,
            log,
        }
    }

    /// Starts it, on the same address as before, and waits until it is ready.
    pub(crate) async fn resume(&mut self) {
        self.spawn();
        self.ready().await;
    }

    pub(crate) fn spawn(&mut self) {
        self.child = Some(self.command.spawn().unwrap());
    }

    pub(crate) fn assert_alive(&mut self) {
        let ended = self.child.as_mut().unwrap().try_wait().unwrap();
        assert!(ended.is_none(), "the server stopped:\n{}", self.log());
    }

    pub(crate) fn assert_no_panic(&self) {
        assert_eq!(self.log().lines().find(|line| line.contains("panicked")), None);
    }

    pub(crate) async fn logged(&mut self, words: &str) {
        let has_them = async || {
            self.assert_alive();
            self.log().contains(words).then_some(())
        };
        eventually(&format!("`{words}` in the log"), has_them).await;
    }

    pub(crate) async fn ready(&mut self) {
        let is_ready = async || {
            self.assert_alive();
            self.admin.request("GET", "/readyz").send().await.ok().filter(|response| response.status().is_success())
        };
        eventually("the server", is_ready).await;
    }

    /// The same command, started by a shell that first runs `setup`.
    pub(crate) fn after_shell(&mut self, setup: &str) {
        let own = self.command.as_std();
        let mut shell = program("sh", &["-c", &format!("{setup}; exec \"$@\""), "sh"]);
        shell.arg(own.get_program()).args(own.get_args());
        shell.envs(own.get_envs().filter_map(|(name, value)| Some((name, value?))));
        *self = Self::of(shell, self.admin.url.trim_start_matches("http://"));
    }

    /// Makes every write to a file fail, or work again. The process must ignore SIGXFSZ.
    pub(crate) fn fill_disk(&self, is_full: bool) {
        let limit = if is_full { 0 } else { rlimit::INFINITY };
        rlimit::prlimit(self.pid() as _, rlimit::Resource::FSIZE, Some((limit, rlimit::INFINITY)), None).unwrap();
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.as_ref().and_then(Child::id).unwrap()
    }

    /// `kill -9`.
    pub(crate) async fn kill(&mut self) {
        self.child.take().unwrap().kill().await.unwrap();
    }

    /// Sends SIGTERM, and answers with the exit code.
    pub(crate) async fn terminate(&mut self) -> Option<i32> {
        Self::signal(self.pid(), "TERM").await;
        self.child.take().unwrap().wait().await.unwrap().code()
    }

    pub(crate) async fn signal(pid: u32, signal: &str) {
        assert!(Command::new("sh").args(["-c", &format!("kill -{signal} {pid}")]).status().await.unwrap().success());
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }
}
