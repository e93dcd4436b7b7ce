//! Why a result was required or was not: its conditions, and the waivers that bore on it.

use maud::{Markup, html};
use runtask_plan::visible;
use runtask_wire::ResultView;

use super::super::kit::*;

/// Each with its answer, and `most` characters of it.
pub(super) fn conditions(result: &ResultView, most: usize) -> Markup {
    let because = if result.approval.is_some() { "Asked because" } else { "Required because" };
    html! {
        @for condition in &result.conditions {
            p.condition {
                @match (condition.holds, &condition.error) {
                    (Some(true), None) => { (because) " this holds: " },
                    (Some(true), Some(why)) => { (because) " this could not be evaluated (" (clipped(&visible(why), most)) "): " },
                    (Some(false), _) if result.not_required => "Not required, since this is false: ",
                    (Some(false), _) => "This condition is false, but another binding asks for it: ",
                    (None, _) if result.status.is_final() => "Its condition was not evaluated: ",
                    (None, _) => "Its condition has yet to be evaluated: ",
                }
                code.expression { (clipped(&prose(condition.when.trim()), most)) }
            }
        }
    }
}

/// As they were then, whether or not they still exist.
pub(super) fn waivers_used(result: &ResultView) -> Markup {
    html! {
        @if !result.waivers_used.is_empty() {
            details id={ "waivers-" (result.id.as_str()) } open[result.not_required] {
                summary { "Used " (counted(result.waivers_used.len(), "waiver")) }
                ul {
                    @for waiver in &result.waivers_used {
                        li {
                            code { (visible(&waiver.outcome_id)) } " of " (visible(&waiver.run_task_name))
                            @if let Some(address) = &waiver.resource { " on " code { (visible(address)) } }
                            ", by " (visible(&waiver.created_by)) " until " (date(waiver.expires_at)) ": " q { (visible(&waiver.reason)) }
                        }
                    }
                }
            }
        }
    }
}
