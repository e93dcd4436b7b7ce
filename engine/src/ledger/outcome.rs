//! Outcomes: a result's findings. They add up over callbacks, and one sent again unchanged is kept once.

use std::collections::{HashMap, HashSet};

use runtask_machine::id::ResultId;
use runtask_machine::{Outcome, OutcomesSummary, Result, SETTLED_STATUSES, TaskResult, json};
use runtask_plan::Secrets;

use crate::store::{Keyring, Param, Store, Transaction, sha256};

/// Past either of these, a result's outcomes are counted and not kept.
const MAX_KEPT: u32 = 10_000;
const MAX_KEPT_BYTES: usize = 64 << 20;
/// Past this many, one that is sent again is counted again.
const MAX_REMEMBERED: usize = 200_000;

type Digest = [u8; 16];

/// `outcome` without a plan's secrets.
pub(crate) fn scrubbed(mut outcome: Outcome, secrets: &Secrets) -> Outcome {
    // Gates decide on these words, so they must not be lost to a plan that calls them secret.
    const MEANINGFUL: [&str; 6] = ["critical", "medium", "failed", "warning", "unknown", "incomplete"];
    let is_ours = |name: &str| {
        ["status", "severity", "resource scope", "evaluation"].iter().any(|ours| name.eq_ignore_ascii_case(ours))
    };
    let is_meaningful =
        |label: &str| MEANINGFUL.iter().chain(&SETTLED_STATUSES).any(|word| label.eq_ignore_ascii_case(word));
    let labels = outcome.tags.iter_mut().flat_map(|(name, tags)| {
        tags.iter_mut().map(|tag| &mut tag.label).filter(|label| !is_ours(name) || !is_meaningful(label))
    });
    let texts = [&mut outcome.outcome_id, &mut outcome.description].into_iter().chain(&mut outcome.body);
    let reason = outcome.waived.as_mut().map(|waived| &mut waived.reason);
    texts.chain(&mut outcome.url).chain(reason).chain(labels).for_each(|text| secrets.scrub_in_place(text));
    let name = |name: String| {
        if is_ours(&name) || name.eq_ignore_ascii_case("resource") { name } else { secrets.scrub(&name).into_owned() }
    };
    Outcome { tags: outcome.tags.into_iter().map(|(old, tags)| (name(old), tags)).collect(), ..outcome }
}

/// An outcome of a callback, with the work on it done before any transaction starts.
#[derive(Clone)]
pub(crate) struct Received {
    digest: Digest,
    is_failed: bool,
    json: String,
}

impl Received {
    pub(crate) fn new(outcome: &Outcome) -> Result<Self> {
        let json = json::write(outcome)?;
        let digest = sha256(json.as_bytes()).first_chunk().copied().unwrap_or_default();
        Ok(Self { digest, is_failed: outcome.is_failed(), json })
    }

    pub(crate) fn summarize(outcomes: &[&Self]) -> OutcomesSummary {
        let (total, failed) =
            (outcomes.len() as u32, outcomes.iter().filter(|outcome| outcome.is_failed).count() as u32);
        OutcomesSummary { total, passed: total - failed, failed }
    }
}

/// What one result has received so far.
#[derive(Clone, Default)]
pub(crate) struct ReceivedOutcomes {
    seen: HashSet<Digest>,
    sets: u32,
    kept: u32,
    kept_bytes: usize,
}

impl ReceivedOutcomes {
    pub(crate) async fn load(tx: &mut Transaction, results: &[&ResultId]) -> Result<HashMap<ResultId, Self>> {
        let mut received = HashMap::<ResultId, Self>::new();
        if results.is_empty() {
            return Ok(received);
        }
        let query = sql!(
            "SELECT result_id, digests, kept, CAST(LENGTH(sealed_outcomes) AS BIGINT) AS bytes
             FROM outcome_sets WHERE result_id IN ?",
            Param::list(results.iter().copied()),
        );
        for row in tx.all(query).await? {
            let own = received.entry(row.get("result_id")?).or_default();
            own.seen.extend(row.get::<Vec<u8>>("digests")?.as_chunks().0);
            own.sets += 1;
            own.kept += row.get::<u32>("kept")?;
            own.kept_bytes += row.get::<u32>("bytes")? as usize;
        }
        Ok(received)
    }

    pub(crate) fn unseen<'a>(&self, outcomes: &'a [Received]) -> Vec<&'a Received> {
        let mut in_this_callback = HashSet::new();
        outcomes.iter().filter(|new| !self.seen.contains(&new.digest) && in_this_callback.insert(new.digest)).collect()
    }

    /// Enters unseen outcomes, and gives the row that stores them, if there is anything to store.
    pub(crate) fn enter(
        &mut self,
        keys: &Keyring,
        result: &ResultId,
        outcomes: &[&Received],
    ) -> Result<Option<Vec<Param>>> {
        let (mut digests, mut kept) = (Vec::new(), Vec::new());
        for outcome in outcomes.iter().take(MAX_REMEMBERED.saturating_sub(self.seen.len())) {
            self.seen.insert(outcome.digest);
            digests.extend(outcome.digest);
            if self.kept < MAX_KEPT && self.kept_bytes + outcome.json.len() <= MAX_KEPT_BYTES {
                self.kept += 1;
                self.kept_bytes += outcome.json.len();
                kept.push(outcome.json.as_str());
            }
        }
        if digests.is_empty() {
            return Ok(None);
        }
        self.sets += 1;
        let sealed = keys.seal(result.as_str(), format!("[{}]", kept.join(",")).as_bytes())?;
        Ok(Some(params![result, self.sets, digests, (kept.len() as i64), sealed]))
    }

    pub(crate) async fn write(tx: &mut Transaction, rows: Vec<Vec<Param>>) -> Result<()> {
        tx.insert("INSERT INTO outcome_sets (result_id, position, digests, kept, sealed_outcomes)", rows, "").await
    }
}

/// The kept outcomes of each result, in the order in which they came.
pub(crate) async fn load_outcomes(store: &Store, results: &[&TaskResult]) -> Result<HashMap<ResultId, Vec<Outcome>>> {
    let mut outcomes = HashMap::<ResultId, Vec<Outcome>>::new();
    let ids: Vec<_> =
        results.iter().filter(|result| result.progress.outcomes.total > 0).map(|result| &result.id).collect();
    if ids.is_empty() {
        return Ok(outcomes);
    }
    let query = "SELECT result_id, sealed_outcomes FROM outcome_sets WHERE result_id IN ? ORDER BY result_id, position";
    for row in store.read().all(sql!(query, Param::list(ids))).await? {
        let id: ResultId = row.get("result_id")?;
        let set: Vec<Outcome> = store.keys.open_json(id.as_str(), &row.get::<Vec<u8>>("sealed_outcomes")?)?;
        outcomes.entry(id).or_default().extend(set);
    }
    Ok(outcomes)
}
