//! Trying rules on runs that are over or under way, before the rules are saved. Nothing is changed.

use std::collections::{BTreeSet, HashMap};

use runtask_machine::id::{RunId, RunTaskId};
use runtask_machine::{
    Enforcement, ErrorKind, Outcome, OutcomesSummary, Placement, Result, ResultStatus, Rule, Run, SetupKey, Stage,
    State, TaskResult, Time, Waiver,
};
use runtask_policy::{Effort, Ending, Facts, Reads, Rehearsed, rehearse};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Runs;
use super::outcome::scrubbed;
use super::rows::{read_run, select_runs};
use super::run::AdministeredRun;
use crate::catalog::{ApplyConfig, Config, find_workflow, load_setup, waivers_in_force};
use crate::field;
use crate::identity::{Admin, Change};
use crate::store::off_thread;

/// Findings that a preview shows of each result.
const SHOWN_FINDINGS: usize = 20;

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PreviewConfig {
    pub config: Config,
    /// How many of the latest runs: 100 unless given.
    #[schema(minimum = 1, maximum = 1000)]
    pub runs: Option<i64>,
    /// As if what `config` omits were deleted.
    #[serde(default)]
    pub prune: bool,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Preview {
    /// How many runs were played again.
    pub compared: u32,
    /// Those that would have been decided otherwise, newest first.
    pub differences: Vec<Difference>,
    pub not_compared: Vec<NotCompared>,
    /// Run tasks that the file requires and that some of the runs never called. Rules saw no findings of theirs there.
    pub unheard: BTreeSet<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[schema(as = PreviewDifference)]
pub struct Difference {
    pub run_id: RunId,
    pub workspace_name: String,
    pub created_at: Time,
    pub before: Course,
    pub after: Course,
    /// The run tasks that would block it. A policy has its first 20 findings.
    pub blocking: Vec<Rehearsed>,
}

/// What becomes of a run.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Course {
    /// The mandatory run tasks that do not pass.
    pub blocked_by: BTreeSet<String>,
    /// The other run tasks that are called or asked, each as `NAME at STAGE`.
    pub requires: BTreeSet<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct NotCompared {
    pub run_id: RunId,
    pub reason: String,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TryRules {
    pub rules: Vec<Rule>,
    /// The policy that they are for, if it exists: its waivers apply, and the rules see only what ran before it.
    pub run_task_id: Option<RunTaskId>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct TriedRules {
    pub status: ResultStatus,
    pub message: String,
    pub outcomes_summary: OutcomesSummary,
    pub outcomes: Vec<Outcome>,
}

/// What a run would get under the previewed configuration: the placements of every stage, the waivers, and its
/// workspace's labels.
type Staged = (Vec<Placement>, Vec<Waiver>, Vec<String>);

impl Course {
    fn of_results(results: &[&TaskResult]) -> Self {
        let blocking =
            results.iter().filter(|result| result.enforcement == Enforcement::Mandatory && result.status.is_failure());
        let called =
            results.iter().filter(|result| result.run_task.rules.is_none() && result.progress.started_at.is_some());
        Self {
            blocked_by: blocking.map(|result| result.run_task.name.clone()).collect(),
            requires: called.map(|result| format!("{} at {}", result.run_task.name, result.stage)).collect(),
        }
    }

    fn of_rehearsal(results: &[Rehearsed]) -> Self {
        let called = results.iter().filter(|result| result.status == Ending::Required);
        Self {
            blocked_by: results
                .iter()
                .filter(|result| result.blocks())
                .map(|result| result.run_task_name.clone())
                .collect(),
            requires: called.map(|result| format!("{} at {}", result.run_task_name, result.stage)).collect(),
        }
    }
}

/// A workflow is previewed in the version that the file would leave as its latest.
async fn staged(change: &mut Change<'_>, key: SetupKey) -> Result<Option<Staged>> {
    let mut key = SetupKey { mandatory_of_version: None, ..key };
    if let Some((id, version)) = &mut key.workflow {
        match find_workflow(change.tx, &change.organization_id, id.as_str()).await {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            workflow => *version = workflow?.published_version.unwrap_or(*version),
        }
    }
    let Some(setup) = load_setup(change.tx, &key).await? else { return Ok(None) };
    let waivers = waivers_in_force(change.tx, &change.organization_id, &setup.workspace.id, change.now).await?;
    let stages = Stage::ALL.iter().map(|stage| setup.stage(*stage).unless_contradictory());
    Ok(Some((
        stages.collect::<Result<Vec<_>>>().map_err(|error| error.within(&setup.workspace.name))?.concat(),
        waivers,
        setup.workspace.labels.clone(),
    )))
}

impl Runs {
    pub async fn preview_config(
        &self,
        admin: &Admin,
        PreviewConfig { config, runs, prune }: PreviewConfig,
    ) -> Result<Preview> {
        let count: i64 = field::number("runs", runs.unwrap_or(100), 1..=1_000)?;
        let latest =
            sql!("organization_id = ? ORDER BY created_at DESC, sequence DESC LIMIT ?", admin.organization.id, count);
        let runs = self.store.read().list(select_runs(latest), read_run).await?;
        let setups = self.setups_under(admin, config, prune, &runs).await?;
        let mut preview = Preview::default();
        for run in runs {
            let reason = match setups.get(&run.setup_key()).and_then(Option::as_ref) {
                None => "its workspace or workflow would not exist",
                Some(_) if run.progress.purged_at.is_some() => "the retention has taken its plan",
                Some(staged) => {
                    self.play_again(self.with_results(run).await?, staged, &mut preview).await?;
                    continue;
                }
            };
            preview.not_compared.push(NotCompared { run_id: run.id, reason: reason.to_owned() });
        }
        Ok(preview)
    }

    /// Applies `config` in a transaction that is never committed, so it is refused where an apply would be.
    async fn setups_under(
        &self,
        admin: &Admin,
        config: Config,
        prune: bool,
        runs: &[Run],
    ) -> Result<HashMap<SetupKey, Option<Staged>>> {
        // Secrets decide nothing, so whoever previews need not have them.
        let variables = config.secret_variables();
        let secrets = variables.map(|name| (name.clone(), "https://preview.invalid/".into())).collect();
        let request = ApplyConfig { config, secrets, dry_run: false, prune }.checked().await?;
        let mut tx = self.store.begin().await?;
        let mut change =
            Change::begin(&mut tx, admin.organization.id.clone(), admin.actor(), self.store.clock.now()).await?;
        self.apply_within(&mut change, request).await?;
        let mut setups = HashMap::new();
        for key in runs.iter().map(Run::setup_key) {
            if !setups.contains_key(&key) {
                setups.insert(key.clone(), staged(&mut change, key).await?);
            }
        }
        Ok(setups)
    }

    async fn play_again(&self, state: State, staged: &Staged, preview: &mut Preview) -> Result<()> {
        let (placements, waivers, labels) = staged;
        let (run, results) = (&state.run, state.current());
        // A run that was blocked would have gone on as far as it had been asked to.
        let is_reached = |stage: Stage| {
            run.progress.stages.contains_key(&stage)
                || (results.iter().any(|result| result.is_culprit()) && Some(stage) <= run.progress.through)
        };
        let placements: Vec<_> = placements.iter().filter(|placement| is_reached(placement.stage)).cloned().collect();
        let judges = placements
            .iter()
            .any(|placement| placement.run_task.rules.is_some() || !placement.demand.conditions.is_empty());
        let _turn = self.judge.turn(run).await;
        let mut scene = self.judge.scene(run, Stage::PrePlan, judges).await?;
        (scene.now, scene.waivers) = (run.created_at, waivers.clone());
        scene.workspace.labels.clone_from(labels);
        let called: Vec<_> = results.iter().copied().filter(|result| result.status != ResultStatus::Skipped).collect();
        let recorded = self.judge.priors(&called, judges).await?;
        let rehearsal = off_thread(move || {
            let of = |placement: &Placement| {
                recorded
                    .iter()
                    .find(|result| (result.stage, &result.run_task_id) == (placement.stage, &placement.run_task.id))
                    .cloned()
            };
            Ok(rehearse(&placements, scene, of, false))
        });
        let rehearsal = rehearsal.await?;
        let (before, after) = (Course::of_results(&results), Course::of_rehearsal(&rehearsal.results));
        preview.compared += 1;
        preview.unheard.extend(rehearsal.unheard);
        if before.blocked_by.is_empty() != after.blocked_by.is_empty() || before.requires != after.requires {
            let secrets = self.secrets.secrets_of(run).await?;
            let shown = |result: Rehearsed| Rehearsed {
                message: result.message.map(|message| secrets.scrub(&message).into_owned()),
                outcomes: result
                    .outcomes
                    .into_iter()
                    .take(SHOWN_FINDINGS)
                    .map(|outcome| scrubbed(outcome, &secrets))
                    .collect(),
                ..result
            };
            preview.differences.push(Difference {
                run_id: run.id.clone(),
                workspace_name: run.progress.workspace_name.clone(),
                created_at: run.created_at,
                before,
                after,
                blocking: rehearsal.results.into_iter().filter(Rehearsed::blocks).map(shown).collect(),
            });
        }
        Ok(())
    }

    /// As if they ran where their policy did, or else after all of the run's results so far.
    pub async fn try_rules(
        &self,
        run: &AdministeredRun,
        TryRules { rules, run_task_id }: TryRules,
    ) -> Result<TriedRules> {
        let rules = off_thread(move || runtask_policy::check_rules(&rules).map(|()| rules)).await?;
        let state = self.with_results(run.record().clone()).await?;
        let (run, reads) = (&state.run, Reads::of_rules(&rules));
        run.check_unpurged("tried with rules")?;
        let own = state.current().into_iter().rfind(|result| Some(&result.run_task.id) == run_task_id.as_ref());
        let latest = run.progress.stages.keys().copied().fold(Stage::PostPlan, Stage::max);
        let stage = own.map_or(latest, |own| own.stage);
        let mut prior = own.map_or_else(|| state.current(), |own| state.prior_to(own, true));
        prior.retain(|result| {
            result.is_not_required() || (result.status.is_final() && result.status != ResultStatus::Skipped)
        });
        let _turn = self.judge.turn(run).await;
        let mut scene = self.judge.scene(run, stage, reads.plan).await?;
        scene.prior = self.judge.priors(&prior, reads.findings).await?;
        scene.waivers =
            waivers_in_force(&mut self.store.read(), &run.organization_id, &run.workspace_id, scene.now).await?;
        let policy = run_task_id.unwrap_or_else(|| "".into());
        let verdict = off_thread(move || Ok(Facts::new(&scene, Effort::Full).judge(&policy, &rules))).await?;
        let secrets = self.secrets.secrets_of(run).await?;
        Ok(TriedRules {
            status: verdict.status,
            message: secrets.scrub(&verdict.message).into_owned(),
            outcomes_summary: verdict.counted,
            outcomes: verdict.outcomes.into_iter().map(|outcome| scrubbed(outcome, &secrets)).collect(),
        })
    }
}
