//! Canceling `runtask terraform apply` in each way that runners and people do: Terraform gets one interrupt.

use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};

use super::terraform::Scene;
use crate::support::*;

const SLOW: &str = r#"
resource "terraform_data" "quick" {}
resource "terraform_data" "slow" {
  depends_on = [terraform_data.quick]
  provisioner "local-exec" { command = "echo > working; exec sleep 60" }
}
"#;

/// As the setup actions' wrapper: it reads the program's output through pipes, and handles no signal.
const NODE_WRAPPER: &str = r#"#!/usr/bin/env node
const real = require('path').join(process.env.TERRAFORM_CLI_PATH, 'terraform-bin');
const child = require('child_process').spawn(real, process.argv.slice(2));
child.stdout.pipe(process.stdout);
child.stderr.pipe(process.stderr);
child.on('close', code => { process.exitCode = code === 0 || code === 2 ? 0 : 1; });
"#;

/// Notes each signal, and takes longer to stop than runtask takes to pass one on. It says `SAYS` at a signal.
const COUNTER: &str = r#"#!/usr/bin/env node
const fs = require('fs'), step = process.argv[2];
if (step === 'plan') fs.writeFileSync(process.argv.at(-1).slice('-out='.length), 'saved');
if (step === 'show') fs.writeSync(1, fs.readFileSync(process.env.PLAN));
if (step === 'apply') {
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => {
    fs.appendFileSync('calls', 'signal\n');
    console.log(process.env.SAYS ?? '');
    setTimeout(() => { fs.appendFileSync('calls', 'saved\n'); process.exit(1); }, 2500);
  });
  setTimeout(() => {}, 60000);
  fs.writeFileSync('working', String(process.pid) + '\n');
}
"#;

#[derive(Clone, Copy, Debug)]
enum Cancel {
    Alone(&'static str),
    Group(&'static str),
    /// runtask first.
    Everyone(&'static str),
    /// As GitLab's runner: the newest first.
    EveryoneBackwards,
    CtrlC,
}

const WAYS: [Cancel; 8] = [
    Cancel::Alone("INT"),
    Cancel::Alone("TERM"),
    Cancel::Group("INT"),
    Cancel::Group("TERM"),
    Cancel::Everyone("INT"),
    Cancel::Everyone("TERM"),
    Cancel::EveryoneBackwards,
    Cancel::CtrlC,
];

/// The process and all below it, parents first.
fn family(id: u32) -> Vec<String> {
    let parent_of = |id: &str| {
        let stat = std::fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
        Some(stat.rsplit_once(')')?.1.split_whitespace().nth(1)?.to_owned())
    };
    let all = std::fs::read_dir("/proc").unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let all: Vec<_> = all.filter(|id| id.parse::<u32>().is_ok()).filter_map(|id| Some((parent_of(&id)?, id))).collect();
    let (mut family, mut next) = (vec![id.to_string()], 0);
    while let Some(id) = family.get(next).cloned() {
        family.extend(all.iter().filter(|(parent, _)| *parent == id).map(|(_, child)| child.clone()));
        next += 1;
    }
    family
}

/// Some may have ended by their turn.
async fn kill(signal: &str, ids: &[String]) {
    Finished::run(&mut program("sh", &["-c", &format!("kill -s {signal} -- {}", ids.join(" "))])).await;
}

impl Scene {
    fn apply_with(&self, binary: &str) -> Command {
        let mut command = self.real(&["apply", "--auto-approve"]);
        command.env("RUNTASK_TERRAFORM", self.path(binary)).env("PLAN", sample_path("plan.json")).process_group(0);
        command
    }

    async fn working(&self, command: &mut Command) -> Child {
        let child = command.spawn().unwrap();
        eventually("the apply", async || self.read("working").ends_with('\n').then_some(())).await;
        child
    }

    /// Answers with all that was printed.
    async fn cancel(&self, mut command: Command, way: Cancel) -> String {
        if let Cancel::CtrlC = way {
            let mut terminal = program("script", &["-qec", "exec runtask terraform apply --auto-approve", "/dev/null"]);
            terminal.envs(command.as_std().get_envs().filter_map(|(name, value)| Some((name, value?))));
            terminal.current_dir(self.path(".")).stdin(std::process::Stdio::piped());
            command = terminal;
        }
        let mut child = self.working(&mut command).await;
        let (id, mut keyboard) = (child.id().unwrap(), child.stdin.take());
        match way {
            Cancel::Alone(signal) => Process::signal(id, signal).await,
            Cancel::Group(signal) => kill(signal, &[format!("-{id}")]).await,
            Cancel::Everyone(signal) => kill(signal, &family(id)).await,
            Cancel::EveryoneBackwards => kill("TERM", &Vec::from_iter(family(id).into_iter().rev())).await,
            Cancel::CtrlC => keyboard.as_mut().unwrap().write_all(b"\x03").await.unwrap(),
        }
        let finished = Finished::wait(child).await;
        let printed = format!("{}{}", finished.exited(2), finished.stderr);
        assert_eq!(self.last_run().await["status"], "failed", "{way:?}");
        printed
    }

    fn has_state_and_no_lock(&self) -> bool {
        self.read("terraform.tfstate").contains("\"quick\"") && !self.path(".terraform.tfstate.lock.info").exists()
    }
}

async fn real_terraform_stops_in_good_order(is_wrapped: bool) {
    let (Some(terraform), Some(_)) = (tool("terraform"), tool("script")) else { return };
    for way in WAYS {
        let scene = Scene::new().await;
        scene.write("main.tf", SLOW);
        scene.script("terraform", NODE_WRAPPER);
        std::os::unix::fs::symlink(&terraform, scene.path("terraform-bin")).unwrap();
        let mut command = scene.apply_with(if is_wrapped { "terraform" } else { "terraform-bin" });
        command.env("TERRAFORM_CLI_PATH", scene.path("."));
        let printed = scene.cancel(command, way).await;
        assert!(scene.has_state_and_no_lock(), "{way:?}: {printed}");
        assert_lacks(&printed, "Two interrupts");
        // Where the provisioner gets the signal too, the apply may fail of that first.
        if matches!(way, Cancel::Alone(_) | Cancel::Group(_)) {
            assert_has(&printed, "Interrupt received");
        }
    }
}

#[tokio::test]
async fn a_canceled_apply_leaves_the_state_and_no_lock() {
    real_terraform_stops_in_good_order(false).await;
}

#[tokio::test]
async fn so_does_one_under_the_setup_actions_wrapper() {
    if tool("node").is_some() {
        real_terraform_stops_in_good_order(true).await;
    }
}

#[tokio::test]
async fn a_terraform_that_is_slow_to_stop_and_says_nothing_gets_exactly_one_signal() {
    let (Some(_), Some(_)) = (tool("node"), tool("script")) else { return };
    futures::future::join_all(WAYS.map(async |way| {
        let scene = Scene::new().await;
        scene.script("counter", COUNTER);
        scene.cancel(scene.apply_with("counter"), way).await;
        assert_eq!(scene.calls(), ["signal", "saved"], "{way:?}");
    }))
    .await;
}

#[tokio::test]
async fn a_terraform_that_says_it_was_interrupted_gets_no_second_signal() {
    let Some(_) = tool("node") else { return };
    for says in ["\nInterrupt received.\nPlease wait", r#"{"@message":"\nInterrupt received.\nPlease","type":"log"}"#] {
        let scene = Scene::new().await;
        scene.script("counter", COUNTER);
        let child = scene.working(scene.apply_with("counter").env("SAYS", says)).await;
        kill("TERM", &[scene.read("working").trim().to_owned(), child.id().unwrap().to_string()]).await;
        Finished::wait(child).await.exited(2);
        assert_eq!(scene.calls(), ["signal", "saved"], "{says}");
    }
}

#[tokio::test]
async fn the_run_ends_before_terraform_does_since_a_runner_may_kill_the_job_first() {
    let Some(terraform) = tool("terraform") else { return };
    for (step, status) in [("plan", "canceled"), ("apply", "failed")] {
        let scene = Scene::new().await;
        scene.write("main.tf", "resource \"terraform_data\" \"it\" {}\n");
        let linger = "trap '' INT TERM; echo > working; while [ -e working ]; do sleep 0.05; done; exit 1";
        scene.script(
            "slow",
            &format!("#!/bin/sh\n[ $1 != {step} ] || {{ {linger}; }}\nexec '{}' \"$@\"\n", terraform.display()),
        );
        let child = scene.working(scene.apply_with("slow").env("GITHUB_ACTIONS", "true")).await;
        Process::signal(child.id().unwrap(), "INT").await;
        let run = scene.world.admin.run_when(scene.last_run().await.text("id"), |run| run["status"] == status).await;
        assert_eq!(run.text("reason"), format!("runtask terraform was interrupted during {step}"));

        std::fs::remove_file(scene.path("working")).unwrap();
        let stopped = Finished::wait(child).await;
        stopped.refused("was interrupted");
        assert_eq!(stopped.stderr.contains("10 s after its first signal"), step == "apply");
        assert_eq!(scene.world.admin.events(run.text("id"), &format!("terraform.{step}")).await[0]["exit_code"], 1);
    }
}

#[tokio::test]
async fn behind_a_teams_own_wrapper_terraform_is_signaled_once_and_awaited() {
    let Some(_) = tool("node") else { return };
    let dies = "#!/bin/sh\n./counter \"$@\"\nexit $?\n";
    let forwards = "#!/bin/sh\n./counter \"$@\" &\ntrap 'sleep 0.2; kill $!; wait' INT\nwait $!\n";
    for (wrapper, way) in [(dies, Cancel::Everyone("TERM")), (dies, Cancel::Alone("TERM")), (forwards, WAYS[0])] {
        let scene = Scene::new().await;
        scene.script("counter", COUNTER);
        scene.script("wrapper", wrapper);
        scene.cancel(scene.apply_with("wrapper"), way).await;
        assert_eq!(scene.calls(), ["signal", "saved"], "{way:?}: {wrapper}");
    }
}

#[tokio::test]
async fn an_apply_outlives_runtask_and_the_reader_of_its_output() {
    let Some(terraform) = tool("terraform") else { return };
    let scene = Scene::new().await;
    scene.write("main.tf", &SLOW.replace("exec sleep 60", "while [ -e working ]; do sleep 0.05; done; echo done"));
    let mut child = scene.working(scene.apply_with(terraform.to_str().unwrap()).env("TMPDIR", scene.path("."))).await;
    child.kill().await.unwrap();
    drop(child);
    std::fs::remove_file(scene.path("working")).unwrap();
    eventually("the state", async || scene.has_state_and_no_lock().then_some(())).await;
    assert_has(&scene.read("terraform.tfstate"), "\"slow\"");
    assert_lacks(&scene.read("terraform.tfstate"), "tainted");
    let run = scene.last_run().await;
    scene.world.admin.post(&format!("runs/{}/cancel", run.text("id")), json!({ "reason": "killed" })).await.ok();
}
