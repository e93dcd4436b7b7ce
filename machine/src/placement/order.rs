//! A partial order of a stage's run tasks, by their indexes.

use std::cmp::Reverse;

use fixedbitset::FixedBitSet;

pub(super) struct Order {
    /// For each, all that come after it, directly or not.
    later: Vec<FixedBitSet>,
}

impl Order {
    pub(super) fn new(size: usize) -> Self {
        Self { later: vec![FixedBitSet::with_capacity(size); size] }
    }

    /// Puts `own` after each of `others` that does not come after it already. Answers with one that does.
    pub(super) fn put_after(&mut self, own: usize, others: &[usize]) -> Option<usize> {
        let mut following = self.later[own].clone();
        let refused = others.iter().copied().find(|other| following.contains(*other));
        following.insert(own);
        let earlier: FixedBitSet = others.iter().copied().filter(|other| !following.contains(*other)).collect();
        for (index, later) in self.later.iter_mut().enumerate() {
            if earlier.contains(index) || !later.is_disjoint(&earlier) {
                later.union_with(&following);
            }
        }
        refused
    }

    /// Each one with each that comes after it. All pairs that end in an index come before those that start with it.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let mut indexes: Vec<_> = (0..self.later.len()).collect();
        indexes.sort_by_cached_key(|index| Reverse(self.later[*index].count_ones(..)));
        indexes.into_iter().flat_map(|earlier| self.later[earlier].ones().map(move |later| (earlier, later)))
    }
}
