//! Which ordinary values go from which part of a plan. One goes from where it is marked and from all that can have taken
//! it from there. It stays only where the configuration shows that it is the same word by chance.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use super::flow::{Flow, UNTOLD};
use super::secrets::Secrets;

/// How many nodes and values may be looked at in all. After that nothing can be told, so everything goes everywhere.
const STEPS: usize = 5_000_000;
/// What is kept for a node counts too, or a long chain of resources would take gigabytes.
const BYTES_A_STEP: usize = 32;

/// Where in the document each value is marked. One that is known from elsewhere has no place.
pub(super) type Marked = BTreeMap<String, Vec<usize>>;

pub(super) struct Reach<'a> {
    flow: &'a Flow<'a>,
    all: Rc<Secrets>,
    /// The values that come from each node. Those of [`UNTOLD`] may come from any.
    by_origin: HashMap<&'a str, BTreeSet<&'a str>>,
    /// Those that are marked in no node.
    everywhere: BTreeSet<&'a str>,
    by_node: HashMap<&'a str, Rc<Secrets>>,
    by_values: HashMap<BTreeSet<&'a str>, Rc<Secrets>>,
    steps: usize,
}

impl<'a> Reach<'a> {
    pub(super) fn new(flow: &'a Flow<'a>, marked: &'a Marked) -> Self {
        let all = Rc::new(Secrets::new(&marked.keys().collect::<Vec<_>>()));
        let (by_origin, everywhere, by_node, by_values) = Default::default();
        let mut reach = Self { flow, all, by_origin, everywhere, by_node, by_values, steps: 0 };
        for (value, offsets) in marked {
            let holders: BTreeSet<_> = offsets.iter().map(|offset| flow.node_at(*offset)).collect();
            if holders.is_empty() || holders.contains(&None) {
                reach.everywhere.insert(value);
            }
            for holder in holders.into_iter().flatten() {
                let origins = if reach.steps < STEPS { flow.origins(holder) } else { Default::default() };
                reach.steps += origins.len();
                for origin in origins {
                    reach.by_origin.entry(origin).or_default().insert(value);
                }
            }
        }
        reach
    }

    pub(super) fn may_be_in(&self, text: &str) -> bool {
        self.all.may_be_in(text)
    }

    /// What goes from the text at `offset`.
    pub(super) fn at(&mut self, offset: usize) -> Rc<Secrets> {
        let Some(node) = self.flow.node_at(offset) else { return self.all.clone() };
        if let Some(known) = self.by_node.get(node) {
            return known.clone();
        }
        let secrets = self.of_node(node).unwrap_or_else(|| self.all.clone());
        self.by_node.insert(node, secrets.clone());
        secrets
    }

    /// None if it cannot be told.
    fn of_node(&mut self, node: &'a str) -> Option<Rc<Secrets>> {
        let mut upstream = (self.steps < STEPS).then(|| self.flow.upstream(node))?;
        self.steps += upstream.len();
        if upstream.contains(UNTOLD) {
            return None;
        }
        upstream.extend(self.flow.may_share_unseen(node).then_some(UNTOLD));
        let inherited = upstream.iter().filter_map(|origin| self.by_origin.get(origin)).flatten();
        let values: BTreeSet<_> = inherited.chain(&self.everywhere).copied().collect();
        self.steps += values.len();
        let make = |values: &BTreeSet<&str>| {
            let secrets = Secrets::new(&values.iter().collect::<Vec<_>>());
            self.steps += secrets.bytes() / BYTES_A_STEP;
            Rc::new(secrets)
        };
        Some(self.by_values.entry(values).or_insert_with_key(make).clone())
    }
}
