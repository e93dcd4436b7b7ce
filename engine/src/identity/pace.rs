//! Anyone can be refused and audit rows are never deleted, so only so many refusals are written.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use runtask_machine::Time;
use runtask_machine::id::OrganizationId;

/// So many refusals are recorded at once, and after them one in each `PACE`.
const BURST: u32 = 30;
const PACE: Duration = Duration::from_secs(5 * 60);

/// How far a token came. Each has an allowance of its own, so that strangers cannot use up that of one's own people and jobs.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum RefusalLevel {
    Unproven,
    Signed,
    /// It is also of a repository, project or owner that a rule pins.
    Ours,
}

#[derive(Default)]
struct Allowance {
    /// Each refusal that is recorded puts it `PACE` further ahead of the clock.
    due: Time,
    left_out: u64,
}

#[derive(Default)]
pub(super) struct RefusalPace(Mutex<HashMap<(Option<OrganizationId>, RefusalLevel), Allowance>>);

impl RefusalPace {
    /// None if this refusal is to be left out, and else how many were since the last.
    pub(super) fn take(&self, organization_id: Option<&OrganizationId>, level: RefusalLevel, now: Time) -> Option<u64> {
        let mut allowances = self.0.lock();
        let allowance = allowances.entry((organization_id.cloned(), level)).or_default();
        if allowance.due.since(now) > PACE * (BURST - 1) {
            allowance.left_out += 1;
            return None;
        }
        allowance.due = allowance.due.max(now) + PACE;
        Some(std::mem::take(&mut allowance.left_out))
    }
}
