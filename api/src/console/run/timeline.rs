//! Where a run's time went: a bar for each result, on one scale.

use maud::{Markup, html};
use runtask_machine::{Enforcement, Time};
use runtask_wire::RunView;

use super::super::kit::*;

/// In a larger run, the slowest.
const BARS: usize = 30;

pub(super) fn timeline(run: &RunView, now: Time) -> Markup {
    let end = run.completed_at.unwrap_or(now);
    let results = run.results().chain(&run.superseded_results);
    let mut bars: Vec<_> =
        results.filter_map(|result| Some((result, result.started_at?, result.completed_at.unwrap_or(end)))).collect();
    bars.sort_by_key(|(_, from, to)| std::cmp::Reverse(to.since(*from)));
    bars.truncate(BARS);
    bars.sort_by_key(|(_, from, _)| *from);
    let total = end.since(run.created_at);
    let percent = |time: Time| 100.0 * time.since(run.created_at).as_secs_f64() / total.as_secs_f64().max(0.001);
    html! {
        @if !bars.is_empty() {
            section.card {
                h2 { "Timeline " span.sub { (duration(total)) " in all" } }
                div.timeline {
                    @for (result, from, to) in bars {
                        span { (result.run_task_name) " " span.sub { (result.stage.as_str()) } }
                        // Drawn with attributes, since the content security policy allows no inline style.
                        svg role="img" aria-label={ "from " (duration(from.since(run.created_at))) " to " (duration(to.since(run.created_at))) } {
                            @let start = percent(from).min(99.4);
                            @let only_warns = result.status.is_failure() && result.enforcement_level == Enforcement::Advisory;
                            rect class=(if only_warns { "warn" } else { tone(result.status.as_str()).0 }) rx="3" height="100%" x=(format!("{start:.1}%")) width=(format!("{:.1}%", (percent(to) - start).max(0.6))) {}
                        }
                        span.sub { (duration(to.since(from))) " · " (result.status.as_str()) }
                    }
                }
            }
        }
    }
}
