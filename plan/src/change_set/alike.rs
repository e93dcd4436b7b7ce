//! Folds many equal changes into one entry.

use std::collections::HashMap;

use runtask_machine::{Result, json};

use super::{Action, Change};
use crate::redact::without_keys;
use crate::{Difference, Kind, UNKNOWN};

/// Fewer than this are each shown.
const MANY: usize = 3;

/// One change, or many that are the same.
pub struct Alike<'a> {
    pub first: &'a Change,
    /// With the first.
    pub members: Vec<&'a Change>,
}

impl Alike<'_> {
    /// Those that all of them have.
    pub fn differences(&self) -> Result<Vec<Difference>> {
        let differences = self.first.differences()?;
        Ok(if self.members.len() == 1 { differences } else { in_common(&differences) })
    }
}

/// Each group stands where its first member did.
pub fn fold_alike<'a>(changes: impl IntoIterator<Item = &'a Change>) -> Vec<Alike<'a>> {
    let (changes, mut sizes) = (Vec::from_iter(changes), HashMap::<usize, usize>::new());
    changes.iter().for_each(|change| *sizes.entry(change.alike).or_default() += 1);
    let (mut folded, mut places) = (Vec::<Alike>::new(), HashMap::new());
    for change in changes {
        let place = if sizes[&change.alike] < MANY {
            folded.len()
        } else {
            *places.entry(change.alike).or_insert(folded.len())
        };
        match folded.get_mut(place) {
            Some(alike) => alike.members.push(change),
            None => folded.push(Alike { first: change, members: vec![change] }),
        }
    }
    folded
}

/// It stays as it is, and says which resource this is. A port also says what a change means, so it is no mere name.
pub(crate) fn only_names(difference: &Difference) -> bool {
    let means_more = difference.key.as_ref().is_some_and(|key| key.ends_with("port") || key.ends_with("protocol"));
    difference.kind == Kind::Unchanged && difference.secret.is_none() && !means_more
}

/// Without what only names a resource, and without old values whose successors are not known.
fn in_common(differences: &[Difference]) -> Vec<Difference> {
    fn forget_old_values(difference: &mut Difference) {
        if difference.after.as_deref() == Some(UNKNOWN) {
            difference.before = None;
        }
        if difference.shape != Some(crate::Shape::Text) {
            difference.children.iter_mut().for_each(forget_old_values);
        }
    }
    let changed = differences.iter().filter(|difference| !only_names(difference));
    let mut common: Vec<_> = changed.cloned().collect();
    common.iter_mut().for_each(forget_old_values);
    common
}

/// Gives the same number to changes that read the same. It sees only what is shown, so it compares no secrets.
#[derive(Default)]
pub(super) struct Numbering {
    known: HashMap<String, usize>,
    count: usize,
}

impl Numbering {
    pub(super) fn number(&mut self, change: &Change, differences: &[Difference]) -> Result<usize> {
        self.count += 1;
        let has_own_facts = change.previous_address.is_some() || change.import_id.is_some() || change.deposed.is_some();
        // What is forgotten shows only its name.
        if has_own_facts || change.resource_type.is_none() || change.action == Action::Forget {
            return Ok(self.count);
        }
        // To tell whether two such are the same, each would be held three times.
        if crate::difference::are_large(differences) {
            return Ok(self.count);
        }
        let module = change.module.as_deref().map(without_keys);
        let facts = (change.action, &change.actions, &change.resource_type, module, &change.reason);
        Ok(*self.known.entry(json::write(&(facts, in_common(differences)))?).or_insert(self.count))
    }
}
