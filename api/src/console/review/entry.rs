//! One entry of the list of changes: a change or many equal ones, with its findings and its differences.

use maud::{Markup, html};
use runtask_machine::Result;
use runtask_plan::{Action, Alike, Change, ChangeSet, Line, visible, without_keys};

use super::super::kit::*;
use super::{Place, Review, action_badge, lines, look};

// What an entry shows in a list. The rest is on the change's own page.
const LINES: usize = 60;
const CHARACTERS: usize = 300;
const FINDINGS: usize = 5;
const MEMBERS: usize = 12;
/// With more lines than this, the attributes of what is deleted start folded away.
const AT_A_GLANCE: usize = 6;
/// Of the lines on a change's own page. One line is shown whatever its size.
const PAGE_BYTES: usize = 200_000;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Extent {
    /// Without its differences.
    Name,
    Listed,
    /// Nothing is cut, and its lines from this one on are paged.
    Whole(usize),
}

/// `change` must be one of `set`'s own.
pub(super) fn index_in(set: &ChangeSet, change: &Change) -> usize {
    std::ptr::from_ref(change).addr().saturating_sub(set.changes.as_ptr().addr()) / size_of::<Change>()
}

impl Review<'_> {
    pub(super) fn entry(&self, set: &ChangeSet, alike: &Alike<'_>, extent: Extent) -> Result<Markup> {
        let (change, index, is_many) = (alike.first, index_in(set, alike.first), alike.members.len() > 1);
        let (most_text, most_findings) = match extent {
            Extent::Whole(_) => (usize::MAX, usize::MAX),
            Extent::Name | Extent::Listed => (CHARACTERS, FINDINGS),
        };
        let (title, remarks, findings) = (title(alike), change.remarks(), self.findings.about(&alike.members));
        let own_page = self.link(&[("change", &index.to_string())]);
        let one_by_one = self.link(&[("alike", &change.alike.to_string())]);
        let (differences, mut left_out) = match extent {
            Extent::Name if change.removed_provisioners.is_empty() => (html! {}, vec!["its attributes".to_owned()]),
            Extent::Name => (html! {}, vec!["its provisioners".to_owned(), "its attributes".to_owned()]),
            Extent::Listed => listed(alike, index)?,
            Extent::Whole(from) => {
                let all = [change.provisioner_lines(usize::MAX), alike.lines(usize::MAX)?].concat();
                (self.paged(&all, index, from), Vec::new())
            }
        };
        if remarks.iter().chain([&title]).any(|text| text.chars().nth(most_text).is_some()) {
            left_out.push("the end of a long text".to_owned());
        }
        if findings.len() > most_findings {
            left_out.push(counted(findings.len() - most_findings, "more finding"));
        }
        let is_whole_object = matches!(change.action, Action::Create | Action::Delete | Action::Invoke | Action::Read);
        Ok(html! {
            article class={ "change " (look(change.action).0) @if is_whole_object { " whole" } } id={ "change-" (index) } {
                header {
                    (action_badge(change.action, change.verb()))
                    h4 { @if is_many { span.times { (alike.members.len()) " ×" } " " } code { (clipped(&title, most_text)) } }
                    span.sub.end { (alike.folded()) }
                }
                @if !remarks.is_empty() { p.remarks { @for remark in &remarks { (clipped(remark, most_text)) " " } } }
                @if is_many {
                    p.members {
                        @for member in alike.members.iter().take(MEMBERS) {
                            code { (clipped(&member.title(), CHARACTERS)) } " " span.sub { (clipped(&member.names()?, CHARACTERS)) } " "
                        }
                        @if alike.members.len() > MEMBERS { "and " (alike.members.len() - MEMBERS) " more. " }
                        a href=(one_by_one) { "Show each of the " (alike.members.len()) }
                    }
                }
                @if !findings.is_empty() {
                    @let place = if is_many { Place::BesideMany(index) } else { Place::Beside(index) };
                    ul.findings { @for finding in findings.iter().take(most_findings) { (self.finding(finding, place)) } }
                }
                (differences)
                @if !left_out.is_empty() {
                    p.cut { "Not shown: " (left_out.join(", ")) ". " a href=(if is_many { &one_by_one } else { &own_page }) { "Show the whole change" } }
                }
            }
        })
    }

    fn paged(&self, all: &[Line], index: usize, from: usize) -> Markup {
        let (mut shown, mut bytes) = (Vec::new(), 0);
        for line in all.iter().skip(from).map(lines::line) {
            bytes += line.0.len();
            if bytes > PAGE_BYTES && !shown.is_empty() {
                break;
            }
            shown.push(line);
        }
        let (from, index) = (from.min(all.len()), index.to_string());
        let next = from + shown.len();
        html! {
            @if from > 0 { p.cut { "Not shown: " (counted(from, "earlier line")) ". " a href=(self.link(&[("change", &index)])) { "First lines" } } }
            @if !shown.is_empty() { div.lines { @for line in shown { (line) } } }
            @if next < all.len() {
                p.cut { "Not shown: " (counted(all.len() - next, "more line")) ". " a rel="next" href=(self.link(&[("change", &index), ("from", &next.to_string())])) { "Next lines" } }
            }
        }
    }
}

/// Its first lines, and what those leave out.
fn listed(alike: &Alike<'_>, index: usize) -> Result<(Markup, Vec<String>)> {
    let (provisioners, all) = (alike.first.provisioner_lines(CHARACTERS), alike.lines(CHARACTERS)?);
    let [run, shown] = [&provisioners, &all].map(|lines| &lines[..lines.len().min(LINES)]);
    let left_out = [
        (provisioners.len() > LINES)
            .then(|| format!("{} of its provisioners", counted(provisioners.len() - LINES, "more line"))),
        (all.len() > LINES).then(|| counted(all.len() - LINES, "more line")),
        run.iter().chain(shown).any(lines::is_cut).then(|| "the end of a long value".to_owned()),
    ];
    let lines = html! { @if !shown.is_empty() { div.lines { @for line in shown { (lines::line(line)) } } } };
    let markup = match alike.first.action {
        Action::Delete if all.len() > AT_A_GLANCE => {
            html! { details id={ "lines-" (index) } { summary.sub { "What it has now, in " (counted(all.len(), "line")) } (lines) } }
        }
        _ => lines,
    };
    // What it runs is never folded away.
    let markup = html! { @if !run.is_empty() { div.lines { @for line in run { (lines::line(line)) } } } (markup) };
    Ok((markup, left_out.into_iter().flatten().collect()))
}

/// Of many: their address without its keys if they share that, and else their type.
pub(super) fn title(alike: &Alike<'_>) -> String {
    if alike.members.len() == 1 {
        return alike.first.title();
    }
    let shared = without_keys(&alike.first.address);
    match &alike.first.resource_type {
        Some(kind) if alike.members.iter().any(|member| without_keys(&member.address) != shared) => visible(kind),
        _ => visible(&shared),
    }
}
