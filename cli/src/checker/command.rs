//! Runs the command with no shell, within its time, and leaves none of its processes behind.

use std::ffi::OsString;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::io::{AsyncRead, AsyncReadExt};

use super::scanner;
use crate::child::{self, Stop};
use crate::receiver::Webhook;

/// Of each stream, and of a SARIF file. More is dropped.
pub(super) const MAX_OUTPUT: u64 = 64 << 20;

pub(super) struct Finished {
    pub(super) program: String,
    /// The time that it had, if that ran out.
    pub(super) status: Result<ExitStatus, Duration>,
    pub(super) stdout: Vec<u8>,
    pub(super) stderr: Vec<u8>,
}

/// Kills the command's process group when it is dropped.
struct Group(Option<u32>);

impl Drop for Group {
    fn drop(&mut self) {
        child::to_group(self.0, Stop::Kill);
    }
}

async fn collect(pipe: Option<impl AsyncRead + Unpin>, into: &mut Vec<u8>) {
    if let Some(mut pipe) = pipe {
        let _ = (&mut pipe).take(MAX_OUTPUT).read_to_end(into).await;
        let _ = tokio::io::copy(&mut pipe, &mut tokio::io::sink()).await;
    }
}

pub(super) async fn run(words: &[OsString], webhook: &Webhook, timeout: Duration) -> Result<Finished> {
    let (program, arguments) = words.split_first().context("there is no command")?;
    let mut command = scanner::command(program, arguments)?;
    child::without_our_variables(&mut command).env("RUNTASK_RESULT_ID", &webhook.task_result_id);
    let about = [
        ("RUNTASK_RUN_ID", &webhook.run_id),
        ("RUNTASK_STAGE", &webhook.stage),
        ("RUNTASK_WORKSPACE", &webhook.workspace_name),
    ];
    command.envs(about.map(|(name, value)| (name, value.as_deref().unwrap_or_default())));
    child::own_group(command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true));
    let mut child = command.spawn().with_context(|| format!("cannot start {}", program.display()))?;

    let (group, pipes) = (Group(child.id()), (child.stdout.take(), child.stderr.take()));
    let (mut stdout, mut stderr) = (Vec::new(), Vec::new());
    let exit = async {
        let _group = group;
        tokio::time::timeout(timeout, child.wait()).await
    };
    let reading = async { tokio::join!(collect(pipes.0, &mut stdout), collect(pipes.1, &mut stderr)) };
    let status = child::exit_while(exit, reading).await;
    let program = std::path::Path::new(program).file_name().unwrap_or(program).display().to_string();
    Ok(Finished { program, status: status.ok().transpose()?.ok_or(timeout), stdout, stderr })
}
