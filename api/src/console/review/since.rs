//! What differs from the plan that the reader has approved before.

use maud::{Markup, html};
use runtask_machine::Result;
use runtask_plan::{Alike, Change, visible};
use runtask_wire::SinceApproved;

use super::super::kit::*;
use super::{action_badge, caveat, lines, look};

/// Of each entry, and of the section's markup in bytes. The whole plan follows on the page.
const LINES: usize = 30;
const CHARACTERS: usize = 300;
const ROOM: usize = 60_000;

pub(crate) fn since_approved(ui: &Ui, since: &SinceApproved) -> Result<Markup> {
    let difference = &since.difference;
    let lists = [
        ("Changed, from the values that you approved", &difference.altered, true),
        ("New in this plan", &difference.added, true),
        ("No longer in the plan", &difference.dropped, false),
    ];
    let mut used = 0;
    Ok(html! {
        section.card #since aria-labelledby="since-title" {
            div.line {
                h2 #since-title { "Since you approved" }
                span.sub { a href={ "/approvals/" (since.result_id.as_str()) } { "The plan that you approved" } " " (ui.time(since.approved_at)) }
            }
            p { strong { (since.headline()) } }
            @for remark in &difference.remarks { (caveat(html! { (clipped(&visible(remark), 1_000)) })) }
            @for (title, changes, has_lines) in lists.into_iter().filter(|(_, changes, _)| !changes.is_empty()) {
                h3 { (title) }
                @for change in changes {
                    @let markup = entry(change, if has_lines && used < ROOM { LINES } else { 0 }, has_lines)?;
                    @let () = used += markup.0.len();
                    (markup)
                }
            }
        }
    })
}

fn entry(change: &Change, room: usize, has_lines: bool) -> Result<Markup> {
    let all = if has_lines { Alike { first: change, members: vec![change] }.lines(CHARACTERS)? } else { Vec::new() };
    let remarks = change.remarks();
    Ok(html! {
        article class={ "change " (look(change.action).0) } {
            header { (action_badge(change.action, change.verb())) h4 { code { (clipped(&change.title(), CHARACTERS)) } } }
            @if room > 0 && !remarks.is_empty() { p.remarks { @for remark in &remarks { (clipped(remark, CHARACTERS)) " " } } }
            @if room > 0 && !all.is_empty() { div.lines { @for line in all.iter().take(room) { (lines::line(line)) } } }
            @if all.len() > room {
                p.cut { "Not shown: " (counted(all.len() - room, "more line")) ". " code { "runtask approvals show --full" } " has them." }
            }
        }
    })
}
