//! `runtask check-endpoint`: plays the engine against a receiver, and reports what that gets wrong.

mod callback;
mod stand_in;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use reqwest::StatusCode;
use runtask_wire::{Rehearsal, causes, sign_webhook};
use secrecy::{ExposeSecret, SecretString};
use serde::Serialize;
use url::Url;

use crate::random::random_text;
use crate::receiver::{HmacKey, SIGNATURE_HEADER};
use crate::terminal::{Out, inert};
use crate::trust::Trust;
use stand_in::StandIn;

/// As long as the engine waits for the answer to a webhook.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(60);
const VERIFICATION_ID: &str = "taskrs-xxxxxxxxxxxxxxxx";

const EXAMPLES: &str = "\
Examples:
  RUNTASK_HMAC_KEY=... runtask check-endpoint http://127.0.0.1:7431/
  runtask check-endpoint https://scanner.example.com/hook --hmac-key-file key \\
      --listen 0.0.0.0:7499 --public-url http://my-machine.example.com:7499";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The receiver's URL
    url: Url,
    #[command(flatten)]
    key: HmacKey,
    /// Where to take its callbacks and serve the plan
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:0")]
    listen: String,
    /// How the receiver reaches that address [default: the address itself]
    #[arg(long, value_name = "URL")]
    public_url: Option<Url>,
    /// Serve this plan instead of the demo's, as it is: nothing is redacted
    #[arg(long, value_name = "FILE")]
    plan: Option<PathBuf>,
    /// How long to wait for the verdict
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    trust: Trust,
}

#[derive(Serialize, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "snake_case")]
enum Grade {
    Ok,
    Warning,
    Wrong,
}

/// A grade, and what was seen.
type Finding = (Grade, String);

struct Player {
    http: reqwest::Client,
    url: Url,
    key: Option<SecretString>,
    engine: StandIn,
    timeout: u32,
}

pub(crate) async fn run(args: Args) -> Result<ExitCode> {
    anyhow::ensure!(matches!(args.url.scheme(), "http" | "https"), "the URL must start with http:// or https://");
    let plan = crate::demo::plan(args.plan.as_deref())?.plan;
    let player = Player {
        http: args.trust.http_to(&args.url)?.timeout(ANSWER_TIMEOUT).build()?,
        key: args.key.read()?,
        engine: StandIn::start(&args.listen, args.public_url, plan).await?,
        url: args.url,
        timeout: args.timeout,
    };
    let checks = player.play().await?;
    let is_right = checks.iter().all(|(_, (grade, _))| *grade != Grade::Wrong);
    if args.json {
        let checks = checks
            .iter()
            .map(|(check, (grade, detail))| serde_json::json!({ "check": check, "grade": grade, "detail": detail }));
        Out::Stdout
            .line(format_args!("{:#}", serde_json::json!({ "ok": is_right, "checks": checks.collect::<Vec<_>>() })));
    } else {
        for (check, (grade, detail)) in checks {
            let mark = match grade {
                Grade::Ok => Out::Stdout.style().green().apply_to("✓ ok     "),
                Grade::Warning => Out::Stdout.style().yellow().apply_to("! warning"),
                Grade::Wrong => Out::Stdout.style().red().apply_to("✗ wrong  "),
            };
            Out::Stdout.line(format_args!("{mark} {check}: {}", inert(&detail)));
        }
    }
    Ok(if is_right { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// How the engine would take the answer to a genuine request.
fn accepted(answer: &Result<StatusCode>) -> Finding {
    match answer {
        Ok(StatusCode::OK) => (Grade::Ok, "answered 200".to_owned()),
        Ok(status) if status.is_success() => {
            (Grade::Warning, format!("answered {status}; HCP Terraform takes only 200"))
        }
        Ok(status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN)) => {
            (Grade::Wrong, format!("answered {status}; is its key the one in {}?", HmacKey::VARIABLE))
        }
        Ok(status) => (Grade::Wrong, format!("answered {status}, and must answer 200")),
        Err(error) => (Grade::Wrong, format!("did not answer: {error}")),
    }
}

impl Player {
    fn rehearsal(&self) -> Rehearsal<'_> {
        Rehearsal { public_url: &self.engine.url, timeout_seconds: self.timeout }
    }

    /// A new result's id and webhook.
    fn webhook(&self) -> Result<(String, String)> {
        let id = format!("rtr-{}", random_text(16));
        Ok((id.clone(), self.rehearsal().webhook(&id, &self.engine.token, crate::expiry::now())?))
    }

    async fn post(&self, body: &str, key: Option<&str>) -> Result<StatusCode> {
        let signature = key.map(|key| sign_webhook(key, body)).unwrap_or_default();
        let request = self
            .http
            .post(self.url.clone())
            .header("content-type", "application/json")
            .header(SIGNATURE_HEADER, signature);
        let answer = request.body(body.to_owned()).send().await;
        Ok(answer.map_err(|error| anyhow::anyhow!(causes(&error.without_url())))?.status())
    }

    async fn deliver(&self, body: &str) -> Result<StatusCode> {
        self.post(body, self.key.as_ref().map(SecretString::expose_secret)).await
    }

    async fn play(&self) -> Result<Vec<(&'static str, Finding)>> {
        let verified = self.deliver(&self.rehearsal().verification()?).await.context("cannot reach the endpoint")?;
        let mut forged = Vec::new();
        for (what, key) in [("a bad signature", Some(random_text(32))), ("an empty signature", None)] {
            if self.key.is_some() {
                let (id, body) = self.webhook()?;
                forged.push((what, id, self.post(&body, key.as_deref()).await));
            }
        }

        let ((id, body), started) = (self.webhook()?, Instant::now());
        let delivered = accepted(&self.deliver(&body).await);
        let timeout = Duration::from_secs(self.timeout.into());
        // A receiver that has refused the webhook may still have called back first.
        let verdict =
            self.engine.verdict(&id, 0, if delivered.0 == Grade::Wrong { Duration::ZERO } else { timeout }).await;
        let untested = (delivered.0 == Grade::Wrong && self.engine.callbacks(&id).is_empty())
            .then(|| (Grade::Warning, "not tested, since it took no genuine webhook".to_owned()));
        let called_back =
            untested.clone().unwrap_or_else(|| callback::judge(&self.engine.callbacks(&id), self.timeout));
        let repeated = match verdict {
            Some(first) => Some(
                self.repeat(&id, &body, first, (started.elapsed() * 2 + Duration::from_secs(1)).min(timeout)).await,
            ),
            None => None,
        };

        // Last, so that the receiver has had time to act on what it should have left alone.
        let mut verification = accepted(&Ok(verified));
        if verification.0 == Grade::Ok && !self.engine.callbacks(VERIFICATION_ID).is_empty() {
            verification =
                (Grade::Warning, "answered 200, and then called back; test-token is refused with 401".to_owned());
        }
        let signature = self.judge_forged(&forged);
        let signature = untested.filter(|_| signature.0 == Grade::Ok).unwrap_or(signature);
        let checks = [
            ("verification", verification),
            ("signature", signature),
            ("webhook", delivered),
            ("callback", called_back),
        ];
        Ok(checks.into_iter().chain(repeated.map(|finding| ("repeated delivery", finding))).collect())
    }

    fn judge_forged(&self, forged: &[(&str, String, Result<StatusCode>)]) -> Finding {
        let judge = |(what, id, answer): &(&str, String, Result<StatusCode>)| match answer {
            Ok(status) if status.is_success() => (Grade::Wrong, format!("accepted {what} with {status}")),
            _ if !self.engine.callbacks(id).is_empty() => (Grade::Wrong, format!("acted on a webhook with {what}")),
            Ok(status) if status.is_client_error() => {
                (Grade::Ok, "refused a bad signature and an empty one".to_owned())
            }
            _ => (Grade::Warning, format!("broke on {what}; answer 401, which is not tried again")),
        };
        let untested = || (Grade::Warning, format!("not tested: set {} to the receiver's key", HmacKey::VARIABLE));
        forged.iter().rev().map(judge).max_by_key(|(grade, _)| *grade).unwrap_or_else(untested)
    }

    /// Delivery is at least once, so the same webhook may come again after the verdict.
    async fn repeat(&self, id: &str, body: &str, first: &str, patience: Duration) -> Finding {
        let so_far = self.engine.callbacks(id).len();
        let (grade, answer) = accepted(&self.deliver(body).await);
        match self.engine.verdict(id, so_far, patience).await {
            Some(second) if second != first => {
                (Grade::Wrong, format!("reported {first}, and then {second} for the same result"))
            }
            _ if grade == Grade::Wrong => (grade, answer),
            Some(_) => {
                (Grade::Warning, "called back again; remember task_result_id, so that the work is done once".to_owned())
            }
            None => (Grade::Ok, "accepted, with no second verdict".to_owned()),
        }
    }
}
