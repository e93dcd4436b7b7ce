//! Whether two plans are likely to be of one change.

use std::collections::HashMap;

use super::{Action, ChangeSet};

/// The nearness of two change sets that are the same.
const WHOLE: usize = 10_000;

impl ChangeSet {
    /// Higher the more of the two is the same. None unless this does to half or more of what `earlier` changes what
    /// `earlier` does. An entry counts twice if its values change in the same way too.
    pub fn nearness(&self, earlier: &Self) -> Option<usize> {
        let (own, earlier) = (self.differences_by_entry(), earlier.differences_by_entry());
        let shared = earlier.iter().filter_map(|(entry, differences)| Some(own.get(entry)? == differences));
        let (shared, same) = shared.fold((0, 0), |(shared, same), is_same| (shared + 1, same + usize::from(is_same)));
        let all = own.len() + earlier.len() - shared;
        (shared > 0 && shared * 2 >= earlier.len()).then(|| WHOLE * (shared + same) / (2 * all))
    }

    /// Without what plans of unrelated changes have in common.
    fn differences_by_entry(&self) -> HashMap<(&str, &str), &str> {
        let changes =
            self.changes.iter().filter(|change| !matches!(change.action, Action::Read | Action::Drift | Action::Check));
        changes.map(|change| ((change.address.as_str(), change.action.as_str()), change.differences.get())).collect()
    }
}
