//! How the bindings of a stage merge into its batches.

mod order;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::id::RunTaskId;
use crate::{Demand, Enforcement, Error, Rule, Snapshot, Stage};
use order::Order;

pub const MAX_BINDINGS: usize = 500;

words! {
    /// Where a binding comes from, from the least specific to the most.
    pub enum BindingSource {
        Global = "global",
        Workspace = "workspace",
        Workflow = "workflow",
    }
}

/// A binding with its run task, ready to become a result.
#[derive(Debug, Clone)]
pub struct Placement {
    pub run_task: Arc<Snapshot>,
    pub stage: Stage,
    pub demand: Demand,
    pub priority: u32,
    pub sources: Vec<BindingSource>,
}

impl Placement {
    /// The strictest level that it may run at.
    pub fn enforcement(&self) -> Enforcement {
        self.demand.level().unwrap_or(Enforcement::Mandatory)
    }

    /// Its run task or its condition is known to go by earlier results. Of a webhook, that cannot be told.
    fn reads_findings(&self) -> bool {
        self.run_task.approval.is_some()
            || self.run_task.rules.iter().flatten().any(Rule::reads_results)
            || self.demand.conditions.iter().any(|condition| condition.reads_results())
    }
}

/// What runs at one stage.
#[derive(Debug, Default)]
pub struct Batches {
    /// Each run task once, by priority and name.
    pub placements: Vec<Placement>,
    /// Why no order is right, if none is. The stage then cannot pass.
    pub contradiction: Option<String>,
    /// For a mandatory webhook: the run tasks that a binding puts before it, and that cannot run before it.
    pub unseen: BTreeMap<RunTaskId, Vec<RunTaskId>>,
}

impl Batches {
    pub fn unless_contradictory(self) -> crate::Result<Vec<Placement>> {
        self.contradiction.map_or(Ok(self.placements), |why| Err(Error::invalid(why)))
    }
}

/// All the bindings of one run task.
struct Bound {
    /// At the priority that it gets unless it has to wait for another run task.
    merged: Placement,
    /// The lowest and the highest of their priorities.
    first: u32,
    last: u32,
    /// The highest among those that read findings.
    reads_at: Option<u32>,
}

impl Bound {
    /// `bindings` go from the least specific to the most, which sets the priority. It is no earlier than a binding
    /// with a condition asks.
    fn of(bindings: &[&Placement]) -> Option<Self> {
        let highest = |counts: fn(&Placement) -> bool| {
            bindings.iter().filter(|binding| counts(binding)).map(|binding| binding.priority).max()
        };
        let mut merged = Placement { demand: Demand::default(), sources: Vec::new(), ..(*bindings.last()?).clone() };
        for binding in bindings {
            merged.demand.add(&binding.demand);
            merged.sources.extend(&binding.sources);
        }
        merged.sources.dedup();
        merged.priority = merged.priority.max(highest(|binding| !binding.demand.conditions.is_empty()).unwrap_or(0));
        Some(Self {
            merged,
            first: bindings.iter().map(|binding| binding.priority).min()?,
            last: highest(|_| true)?,
            reads_at: highest(Placement::reads_findings),
        })
    }

    fn is_mandatory_webhook(&self) -> bool {
        let Snapshot { approval, rules, .. } = &*self.merged.run_task;
        approval.is_none() && rules.is_none() && self.merged.enforcement() == Enforcement::Mandatory
    }
}

/// Merges the bindings of one stage. What reads findings comes after all that any binding puts before it.
pub fn merge<'a>(placements: impl Iterator<Item = &'a Placement>) -> Batches {
    let mut placements: Vec<_> = placements.collect();
    placements.sort_by_key(|placement| placement.sources.last());
    let mut by_run_task = BTreeMap::<_, Vec<_>>::new();
    for placement in placements {
        by_run_task.entry(&placement.run_task.id).or_default().push(placement);
    }
    let mut all: Vec<_> = by_run_task.values().filter_map(|bindings| Bound::of(bindings)).collect();
    let place = |placement: &Placement| (placement.priority, placement.run_task.name.clone());
    all.sort_by_cached_key(|bound| place(&bound.merged));
    let is_any_moved = all.iter().any(|bound| bound.first != bound.last);
    let contradiction = is_any_moved.then(|| delay(&mut all).err()).flatten();
    let unseen = all.iter().filter(|bound| is_any_moved && bound.is_mandatory_webhook()).map(|bound| {
        let others =
            all.iter().filter(|other| other.first < bound.last && other.merged.priority >= bound.merged.priority);
        let others = others.map(|other| &other.merged.run_task).filter(|other| other.approval.is_none());
        let own = &bound.merged.run_task.id;
        (own.clone(), others.map(|other| other.id.clone()).filter(|other| other != own).collect())
    });
    let unseen = unseen.collect();
    let mut placements: Vec<_> = all.into_iter().map(|bound| bound.merged).collect();
    placements.sort_by_cached_key(place);
    Batches { placements, contradiction, unseen }
}

/// Raises the priority of each run task that has to wait for another.
fn delay(all: &mut [Bound]) -> Result<(), String> {
    let (mut order, indexes) = (Order::new(all.len()), || 0..all.len());
    let bound_before = |priority: u32| indexes().filter(|index| all[*index].first < priority).collect::<Vec<_>>();
    let runs_before = |bound: &Bound| {
        indexes().take_while(|index| all[*index].merged.priority < bound.merged.priority).collect::<Vec<_>>()
    };
    let before_reader = |bound: &Bound| bound.reads_at.map(bound_before).unwrap_or_default();
    for (index, bound) in all.iter().enumerate() {
        let mut finders = before_reader(bound);
        // An approval reports no findings.
        finders.retain(|other| all[*other].merged.run_task.approval.is_none());
        if let Some(other) = order.put_after(index, &finders) {
            let (stage, own, other) =
                (bound.merged.stage, &bound.merged.run_task.name, &all[other].merged.run_task.name);
            return Err(format!(
                "the bindings of {stage} contradict each other: `{own}` and `{other}` both read findings, and each is \
                 bound after the other; give each of them the same priority in all its bindings"
            ));
        }
    }
    // The rest of the order is kept as far as the order so far allows. A webhook may read findings too, or may only
    // report them, so one that can block keeps its place before one that cannot.
    all.iter().enumerate().for_each(|(index, bound)| _ = order.put_after(index, &before_reader(bound)));
    let webhooks = || all.iter().enumerate().filter(|(_, bound)| bound.is_mandatory_webhook());
    webhooks().for_each(|(index, bound)| _ = order.put_after(index, &runs_before(bound)));
    webhooks().for_each(|(index, bound)| _ = order.put_after(index, &bound_before(bound.last)));
    all.iter().enumerate().for_each(|(index, bound)| _ = order.put_after(index, &runs_before(bound)));

    for (earlier, later) in order.pairs() {
        all[later].merged.priority = all[later].merged.priority.max(all[earlier].merged.priority.saturating_add(1));
    }
    Ok(())
}
