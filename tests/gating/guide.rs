//! `docs/guide.md`, followed as a reader would: its files are saved, its commands typed into one shell, and its
//! approvals given in the console. Only the ports differ from what it says. The other pages' examples build on it.

use std::io::Write;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::AsyncWriteExt;
use tokio::process::Child;

use super::terraform::Scene;
use crate::support::*;

/// The shell prints this after each command, with the exit code.
const ENDED: &str = "the command exited with ";

fn guide() -> String {
    std::fs::read_to_string(example_path("../guide.md")).unwrap()
}

/// A fenced block, with the prose before it.
struct Block<'a> {
    prose: &'a str,
    language: &'a str,
    text: &'a str,
}

fn blocks(page: &str) -> Vec<Block<'_>> {
    let parts: Vec<_> = page.split("```").collect();
    let mut blocks = Vec::new();
    for (prose, fenced) in parts.iter().step_by(2).zip(parts.iter().skip(1).step_by(2)) {
        let (language, text) = fenced.split_once('\n').unwrap();
        blocks.push(Block { prose, language, text });
    }
    blocks
}

fn commands(script: &str) -> Vec<String> {
    script.replace("\\\n", "").lines().map(str::to_owned).collect()
}

/// Whether `output` has the lines of `promised`, whole and in order. In those, `…` stands for any text.
fn shows(output: &str, promised: &str) -> bool {
    let mut lines = output.lines();
    promised.lines().all(|wanted| lines.any(|line| fits(line.trim(), wanted.trim())))
}

fn fits(line: &str, wanted: &str) -> bool {
    let Some((start, wanted)) = wanted.split_once('…') else { return line == wanted };
    line.strip_prefix(start)
        .is_some_and(|rest| (0..=rest.len()).filter_map(|skipped| rest.get(skipped..)).any(|rest| fits(rest, wanted)))
}

/// A shell in an empty folder. All that it started ends with it.
struct Terminal {
    shell: Child,
    folder: tempfile::TempDir,
    screen: tempfile::NamedTempFile,
    /// Where on the screen the output of the last command begins.
    start: usize,
    typed: usize,
}

impl Terminal {
    fn open(server: &str) -> Self {
        let (folder, screen) = (tempfile::tempdir().unwrap(), tempfile::NamedTempFile::new().unwrap());
        let append = || std::fs::OpenOptions::new().append(true).open(screen.path()).unwrap();
        let mut shell = program("sh", &[]);
        shell.env("RUNTASK_LISTEN", server).env("RUNTASK_URL", format!("http://{server}"));
        shell.env("HOME", folder.path()).current_dir(folder.path()).process_group(0);
        let shell = shell.stdin(Stdio::piped()).stdout(append()).stderr(append()).spawn().unwrap();
        Self { shell, folder, screen, start: 0, typed: 0 }
    }

    fn screen(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.screen.path()).unwrap()).into_owned()
    }

    /// The first line of a file names it: `# NAME`, or `# NAME, continued`.
    fn save(&self, text: &str) {
        let name = text.lines().next().unwrap().strip_prefix("# ").unwrap();
        let path = self.folder.path().join(name.trim_end_matches(", continued"));
        assert_eq!(path.exists(), name.ends_with(", continued"), "{name}");
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        let mut file = std::fs::OpenOptions::new().create(true).append(true).open(path).unwrap();
        file.write_all(text.as_bytes()).unwrap();
    }

    async fn enter(&mut self, command: &str) {
        (self.start, self.typed) = (self.screen().len(), self.typed + 1);
        let line = format!("{{ {command}\n}} </dev/null; echo \"{ENDED}$?.\"\n");
        self.shell.stdin.as_mut().unwrap().write_all(line.as_bytes()).await.unwrap();
    }

    /// Of the last command, once it has ended.
    fn exit_code(&self) -> Option<i32> {
        self.screen().split(ENDED).nth(self.typed)?.split_once('.')?.0.parse().ok()
    }

    async fn exits(&self, code: i32) {
        let exited = eventually("the command to end", async || self.exit_code()).await;
        assert_eq!(exited, code);
    }

    async fn shows(&self, promised: &str) {
        let is_shown = async || shows(self.screen().get(self.start..)?, promised).then_some(());
        eventually(&format!("these lines:\n{promised}"), is_shown).await;
    }

    /// The last line on the screen that has `part`.
    fn line_with(&self, part: &str) -> String {
        self.screen().lines().rfind(|line| line.contains(part)).unwrap().trim().to_owned()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.screen());
        }
        if let Some(group) = self.shell.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
            kill_process_group(group, Signal::KILL).ok();
        }
    }
}

/// Opens the one request under Approvals and approves it. Answers with the page that was read.
async fn approve(approver: &Visitor) -> String {
    let queue = approver.get("/approvals").await.text();
    let id = queue.split_once("href=\"/approvals/").unwrap().1.split('"').next().unwrap();
    let request = format!("/approvals/{id}");
    let page = approver.get(&request).await.text();
    let digest = page.split_once("name=\"plan_digest\" value=\"").unwrap().1.split('"').next().unwrap();
    approver.post(&request, &[("decision", "approve"), ("plan_digest", digest)]).await.is(303);
    page
}

#[tokio::test]
async fn the_guide_works_as_it_is_written() {
    let (Some(_), Some(_)) = (tool("terraform"), tool("checkov")) else { return };
    let server = free_address();
    let guide = guide().replace("127.0.0.1:7420", &server).replace("127.0.0.1:7431", &free_address());
    let api = Api { url: format!("http://{server}"), token: String::new() };
    let mut terminal = Terminal::open(&server);
    let (mut approver, mut requests, mut verdicts) = (None, Vec::new(), Vec::new());
    let mut is_due_to_succeed = false;

    for Block { prose, language, text } in blocks(&guide) {
        if prose.contains("**Approve**") {
            assert_eq!(terminal.exit_code(), None, "the command did not wait");
            if approver.is_none() {
                approver = Some(Visitor::by_link(&api, &terminal.line_with("/sign-in/link/")).await);
            }
            requests.push(approve(approver.as_ref().unwrap()).await);
        }
        match language {
            "sh" => {
                for mut command in commands(text) {
                    if is_due_to_succeed {
                        terminal.exits(0).await;
                    }
                    if command == "export RUNTASK_TOKEN=…" {
                        command = terminal.line_with("export RUNTASK_TOKEN=");
                    }
                    terminal.enter(&command).await;
                    is_due_to_succeed = true;
                }
            }
            "text" => {
                terminal.shows(text).await;
                if let Some((verdict @ ("PASSED" | "BLOCKED"), _)) = text.lines().last().unwrap().split_once(':') {
                    terminal.exits(i32::from(verdict == "BLOCKED")).await;
                    verdicts.push(verdict);
                    is_due_to_succeed = false;
                }
            }
            _ => terminal.save(text),
        }
    }
    terminal.exits(0).await;

    assert_eq!(verdicts, ["PASSED", "BLOCKED", "BLOCKED", "PASSED"]);
    assert_has(&requests[0], "terraform_data.database");
    for part in ["checkov", "guardrails", "scan-results", "10.1.0.0/16"] {
        assert_has(&requests[1], part);
    }
    // What was blocked was not applied.
    let screen = terminal.screen();
    assert_eq!(screen.matches("Apply complete!").count(), 2);
    assert_lacks(&screen, "Destroying...");
}

#[tokio::test]
async fn under_its_trust_rules_the_example_pipeline_applies_only_a_push_to_main() {
    let (scene, guide) = (Scene::new().await, guide());
    let issuer = Issuer::start(&scene.world.server);
    let rules = blocks(&guide).into_iter().find(|block| block.text.contains("[trust_rules.")).unwrap().text;
    scene.write("rules.toml", &rules.replace("provider =", &format!("issuer = '{}'\nprovider =", issuer.url)));
    scene.world.admin.cli(&["config", "apply", scene.path("rules.toml").to_str().unwrap()]).await.exited(0);

    let pipeline = std::fs::read_to_string(example_path("github-actions.yml")).unwrap().replace(" network", " app");
    let steps: Vec<_> = pipeline.lines().filter_map(|line| Some(line.split_once("runtask terraform ")?.1)).collect();
    let [plan, apply] = steps[..] else { panic!("{steps:?}") };
    for (repository, event, branch, step, code) in [
        ("123456", "pull_request", "refs/pull/7/merge", plan, 0),
        ("123456", "pull_request", "refs/pull/7/merge", apply, 2),
        ("123456", "push", "refs/heads/other", apply, 2),
        ("123456", "workflow_dispatch", "refs/heads/main", apply, 2),
        ("654321", "push", "refs/heads/main", plan, 2),
        ("123456", "push", "refs/heads/main", apply, 0),
    ] {
        let id_token = issuer.github(json!({ "repository_id": repository, "event_name": event, "ref": branch }));
        let mut job = scene.command(&step.split(' ').collect::<Vec<_>>());
        Finished::run(job.env_remove("RUNTASK_TOKEN").env("RUNTASK_ID_TOKEN", id_token)).await.exited(code);
        assert_eq!(scene.has_applied(), step == apply && code == 0, "{event} of {branch}");
    }
}

#[tokio::test]
async fn the_first_file_on_each_page_applies_after_the_guide() {
    let (server, guide) = (Server::start().await, guide());
    let (admin, file) = (&server.admin, server.database.directory().join("runtask.toml"));
    let apply = async |text: &str, flags: &[&str]| {
        std::fs::write(&file, text).unwrap();
        let mut command = admin.command(&["config", "apply", file.to_str().unwrap()]);
        command.envs(["OIDC_CLIENT_SECRET", "CHECKOV_HMAC_KEY"].map(|name| (name, "what the page has you set")));
        Finished::run(command.args(flags)).await
    };
    for name in ["approver", "reviewer"] {
        admin.user(json!({ "name": name })).await;
    }
    let tables = blocks(&guide).into_iter().filter(|block| block.language == "toml");
    apply(&tables.map(|block| block.text).collect::<String>(), &[]).await.exited(0);

    let pages = std::fs::read_dir(example_path("..")).unwrap().map(|entry| entry.unwrap().path());
    let pages = pages.chain([example_path("../../README.md").into()]);
    let mut tried = 0;
    for page in pages.filter(|path| path.extension().is_some_and(|extension| extension == "md")) {
        let text = std::fs::read_to_string(&page).unwrap();
        if let Some(block) = blocks(&text).iter().find(|block| block.language == "toml") {
            let applied = apply(block.text, &["--dry-run"]).await;
            assert_eq!(applied.code, Some(0), "{}: {}", page.display(), applied.stderr);
            tried += 1;
        }
    }
    assert!(tried >= 10, "only {tried} pages have a file");
}

#[test]
fn one_file_and_five_commands_lead_from_the_server_to_a_teams_approval() {
    let guide = guide();
    let section = guide.split("\n## ").find(|section| section.starts_with("Wait for a team's approval")).unwrap();
    let (scripts, files): (Vec<_>, Vec<_>) =
        blocks(section).into_iter().filter(|block| block.language != "text").partition(|block| block.language == "sh");
    let typed: Vec<_> = scripts.iter().flat_map(|script| commands(script.text)).collect();
    assert!(typed[0].starts_with("runtask serve") && typed.len() <= 5, "{typed:#?}");
    assert_lacks(&typed.join("\n"), "curl");
    assert_eq!(files.len(), 1);
    assert_has(files[0].text, "approval = { teams = ");
}
