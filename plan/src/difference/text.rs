//! Compares text by line. It reads the lines where they stand in the plan, escaped, and copies only those that are shown.

use std::ops::ControlFlow;

use super::align::align_pieces;
use super::side::Side;
use super::{Difference, Kind, Secret, Shape, words};
use crate::PLACEHOLDER;
use crate::json::{self, Lines};

/// Once a text's entries take this much memory, its further lines are listed in blocks.
const SINGLE_LINES_BYTES: usize = 2 << 20;
/// A block ends when it has this much text,
const BLOCK_BYTES: usize = 8 << 10;
/// or where this much does not change.
const GAP_BYTES: usize = 1 << 10;

/// A line as it is shown, with what stands behind its placeholders.
#[derive(Clone, Copy)]
struct Line<'a> {
    index: usize,
    shown: &'a str,
    hidden: Option<Hidden<'a>>,
}

/// The secrets of a text. Nothing is searched for in them, since the answer would tell what they hold.
#[derive(Clone, Copy)]
struct Hidden<'a> {
    /// Empty for one secret, which is then `real`. Several cannot be told apart, so `real` is all that this stands for.
    shown: &'a str,
    real: &'a str,
}

fn hidden<'a>(shown: &'a str, real: &'a str) -> Option<Hidden<'a>> {
    let (before, after) = (!json::is_same(shown, real)).then(|| shown.split_once(PLACEHOLDER))??;
    let only = real.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
    Some(match only.filter(|_| !after.contains(PLACEHOLDER)) {
        Some(only) => Hidden { shown: "", real: only },
        None => Hidden { shown, real },
    })
}

fn texts(side: Side<'_>) -> [&str; 2] {
    [side.shown, side.real].map(|literal| json::inside(literal).unwrap_or(literal))
}

fn secret(old: Option<Hidden<'_>>, new: Option<Hidden<'_>>) -> Option<Secret> {
    Some(match old.zip(new)? {
        (old, new) if old.shown != new.shown => Secret::NotCompared,
        (old, new) if old.real == new.real => Secret::Unchanged,
        _ => Secret::Changed,
    })
}

/// Of two strings of one line: whether their hidden parts differ, if both have some.
pub(super) fn secret_inside(old: Side<'_>, new: Side<'_>) -> Option<Secret> {
    let [old, new] = [old, new].map(texts).map(|[shown, real]| hidden(shown, real));
    secret(old, new)
}

/// Where a line starts.
#[derive(Clone, Copy, Default)]
struct Position {
    line: usize,
    byte: usize,
}

/// One side's text, and how far it has been read.
struct Text<'a> {
    shown: Option<&'a str>,
    /// None if it hides nothing.
    real_lines: Option<Lines<'a>>,
    /// Unless a secret has several lines, each line can be taken by itself.
    of_all: Option<Hidden<'a>>,
    next: Position,
}

impl<'a> Text<'a> {
    fn of(side: Option<Side<'a>>) -> Self {
        let hiding = side.filter(|side| side.hides_any()).map(texts);
        let count = |text| Lines::of(Some(text)).count();
        Self {
            shown: side.map(|side| texts(side)[0]),
            real_lines: hiding.map(|[_, real]| Lines::of(Some(real))),
            of_all: hiding.and_then(|[shown, real]| hidden(shown, real).filter(|_| count(shown) != count(real))),
            next: Position::default(),
        }
    }

    /// `shown` is its next line.
    fn take(&mut self, shown: &'a str) -> Line<'a> {
        let index = self.next.line;
        self.next = Position { line: index + 1, byte: self.next.byte + shown.len() + Lines::BREAK };
        let hidden = match self.of_all {
            Some(all) => shown.contains(PLACEHOLDER).then_some(all),
            None => self.real_lines.as_mut().and_then(|real| hidden(shown, real.next().unwrap_or_default())),
        };
        Line { index, shown, hidden }
    }

    /// None if there is no line between the two.
    fn between(&self, start: Position, end: Position) -> Option<String> {
        let escaped = self.shown.filter(|_| start.line < end.line)?.get(start.byte..end.byte - Lines::BREAK)?;
        Some(unescaped(escaped).into_owned())
    }
}

fn unescaped(escaped: &str) -> std::borrow::Cow<'_, str> {
    json::unescape(escaped).unwrap_or(escaped.into())
}

/// A line of each text, or of one alone.
#[derive(Clone, Copy)]
struct Pair<'a> {
    old: Option<Line<'a>>,
    new: Option<Line<'a>>,
    kind: Kind,
    secret: Option<Secret>,
}

/// Lines that follow one another in each text. The first and the last of them change.
struct Block {
    start: [Position; 2],
    end: [Position; 2],
    secret: Option<Secret>,
}

/// Lists the lines that change, with one unchanged line on each side.
struct Listing<'a> {
    texts: [Text<'a>; 2],
    /// Where both texts have a secret of several lines.
    secret_of_all: Option<Secret>,
    parent: Difference,
    bytes: usize,
    /// The last line, if it is not listed.
    passed: Option<Pair<'a>>,
    follows_change: bool,
    block: Option<Block>,
}

impl<'a> Listing<'a> {
    fn positions(&self) -> [Position; 2] {
        [self.texts[0].next, self.texts[1].next]
    }

    fn pair(&mut self, old: Option<&'a str>, new: Option<&'a str>) -> Pair<'a> {
        let (old, new) = (old.map(|line| self.texts[0].take(line)), new.map(|line| self.texts[1].take(line)));
        let (old_hidden, new_hidden) = (old.and_then(|line| line.hidden), new.and_then(|line| line.hidden));
        let secret =
            old_hidden.and(new_hidden).and_then(|_| self.secret_of_all.or_else(|| secret(old_hidden, new_hidden)));
        let hides_the_same = secret == Some(Secret::Unchanged) || old_hidden.or(new_hidden).is_none();
        let kind = match (old, new) {
            (Some(old), Some(new)) if hides_the_same && old.shown == new.shown => Kind::Unchanged,
            (Some(_), Some(_)) => Kind::Changed,
            (Some(_), None) => Kind::Removed,
            (None, _) => Kind::Added,
        };
        Pair { old, new, kind, secret }
    }

    fn add(&mut self, old: Option<&'a str>, new: Option<&'a str>) {
        let (start, pair) = (self.positions(), self.pair(old, new));
        if self.bytes >= SINGLE_LINES_BYTES {
            return self.add_to_block(start, pair);
        }
        let changes = pair.kind != Kind::Unchanged;
        if changes && let Some(passed) = self.passed.take() {
            self.parent.unchanged -= 1;
            self.list(passed);
        }
        if changes || self.follows_change {
            self.list(pair);
        } else {
            self.parent.unchanged += 1;
            self.passed = Some(pair);
        }
        self.follows_change = changes;
    }

    fn list(&mut self, Pair { old, new, kind, secret }: Pair<'a>) {
        let index = new.or(old).map(|line| line.index);
        let [old, new] = [old.filter(|_| kind != Kind::Unchanged), new].map(|line| Some(unescaped(line?.shown)));
        let line = match (old, new) {
            (Some(old), Some(new)) => words::changed(old, new),
            (old, new) => {
                Difference { before: old.map(Into::into), after: new.map(Into::into), ..Difference::of(kind) }
            }
        };
        self.bytes += line.bytes();
        self.parent.children.push(Difference { index, secret, ..line });
    }

    fn add_to_block(&mut self, start: [Position; 2], pair: Pair<'a>) {
        let end = self.positions();
        if pair.kind == Kind::Unchanged {
            self.parent.unchanged += 1;
            if self.block.as_ref().is_some_and(|block| end[0].byte - block.end[0].byte >= GAP_BYTES) {
                self.end_block();
            }
            return;
        }
        let block = self.block.get_or_insert(Block { start, end: start, secret: None });
        self.parent.unchanged -= start[0].line - block.end[0].line;
        block.end = end;
        if block.secret != Some(Secret::Changed) {
            block.secret = pair.secret.filter(|secret| *secret != Secret::Unchanged).or(block.secret);
        }
        if (0..2).any(|side| end[side].byte - block.start[side].byte >= BLOCK_BYTES) {
            self.end_block();
        }
    }

    fn end_block(&mut self) {
        let Some(Block { start, end, secret }) = self.block.take() else { return };
        let [before, after] = [0, 1].map(|side| self.texts[side].between(start[side], end[side]));
        let (kind, index) = match (&before, &after) {
            (Some(_), Some(_)) => (Kind::Changed, start[1].line),
            (Some(_), None) => (Kind::Removed, start[0].line),
            (None, _) => (Kind::Added, start[1].line),
        };
        self.parent.children.push(Difference { index: Some(index), before, after, secret, ..Difference::of(kind) });
    }
}

fn likeness(a: &str, b: &str) -> usize {
    let (a, b) = (a.as_bytes(), b.as_bytes());
    let start = a.iter().zip(b).take_while(|(a, b)| a == b).count();
    let shared = start + a[start..].iter().rev().zip(b[start..].iter().rev()).take_while(|(a, b)| a == b).count();
    if shared * 4 >= a.len().max(b.len()) { shared } else { 0 }
}

/// Either side may be missing.
pub(super) fn by_line(kind: Kind, old: Option<Side<'_>>, new: Option<Side<'_>>) -> Difference {
    let texts = [Text::of(old), Text::of(new)];
    let shown = [texts[0].shown, texts[1].shown];
    let mut listing = Listing {
        secret_of_all: secret(texts[0].of_all, texts[1].of_all),
        texts,
        parent: Difference { shape: Some(Shape::Text), ..Difference::of(kind) },
        bytes: 0,
        passed: None,
        follows_change: false,
        block: None,
    };
    let bytes = shown.iter().flatten().map(|text| text.len()).sum();
    let _ = align_pieces(shown.map(Lines::of), bytes, likeness, |old, new| {
        listing.add(old, new);
        ControlFlow::Continue(())
    });
    listing.end_block();
    listing.parent
}
