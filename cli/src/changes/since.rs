//! What differs from the plan that an approver has approved before.

use anyhow::Result;
use runtask_plan::{Detail, View};
use runtask_wire::SinceApproved;

use super::Showing;
use crate::terminal::{Out, inert};

const OUT: Out = Out::Stdout;

/// `rest` is the command that prints whatever this leaves out.
pub(crate) fn print_since(since: &SinceApproved, showing: &Showing, rest: &str) -> Result<()> {
    let title = OUT.style().bold().apply_to(format!("Since you approved {} at {}", since.run_id, since.approved_at));
    OUT.line(format_args!("\n{title}: {}", since.headline()));
    since.difference.remarks.iter().for_each(|remark| OUT.line(format_args!("  ! {}", inert(remark))));
    let detail = if showing.full { Detail::Full } else { Detail::Folded };
    let lists = [
        ("Changed, from the values that you approved", &since.difference.altered, detail),
        ("New in this plan", &since.difference.added, detail),
        ("No longer in the plan", &since.difference.dropped, Detail::Addresses),
    ];
    for (title, changes, detail) in lists.into_iter().filter(|(_, changes, _)| !changes.is_empty()) {
        let view = View { summary: &Default::default(), changes, is_filtered: false, detail, rest };
        OUT.line(format_args!("\n{title}\n{}", view.entries_as_text(OUT.has_colours())?));
    }
    Ok(())
}
