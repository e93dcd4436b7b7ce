//! The webhooks of this node that got no answer. It may be this node that is cut off, so it lets others try next.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use runtask_machine::Time;
use runtask_machine::id::ResultId;

/// The timer's longest sleep. It bounds how late the deadlines of a dead node are taken over.
pub(super) const SWEEP: Duration = Duration::from_secs(5);
const HEAD_START: Duration = SWEEP.saturating_add(Duration::from_secs(1));
/// Longer than the wait between two attempts.
const REMEMBERED: Duration = Duration::from_secs(90);

#[derive(Default)]
pub(crate) struct Unanswered(Mutex<HashMap<ResultId, Time>>);

impl Unanswered {
    pub(crate) fn note(&self, result: &ResultId, now: Time) {
        self.0.lock().insert(result.clone(), now + REMEMBERED);
    }

    pub(crate) fn forget_old(&self, now: Time) {
        self.0.lock().retain(|_, until| *until > now);
    }

    /// When this node acts on what is due for `result`, if no other has.
    pub(crate) fn turn(&self, result: &ResultId, due_at: Time) -> Time {
        if self.0.lock().contains_key(result) { due_at + HEAD_START } else { due_at }
    }
}
