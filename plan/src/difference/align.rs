//! Lines up two sequences, so that one insertion is one difference.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;
use std::ops::{ControlFlow, Range};

use similar::{Algorithm, DiffOp, capture_diff_slices};

use super::Move;

/// The product of two lengths past which the best alignment could take seconds, and a quick one is taken.
const EXACT: usize = 16_000_000;
/// The same for either length alone.
const EXACT_LENGTH: usize = 8_000;
/// So many pieces of a text are lined up at once, or one for each KiB if that is more. Each takes about 400 bytes.
const PIECES_AT_ONCE: usize = 10_000;
/// How far ahead a changed element's counterpart is looked for.
const WINDOW: usize = 20;

/// A place in each sequence, or in one alone.
pub(super) type Step = (Option<usize>, Option<usize>);

/// Every place of both, in order. Between those that are equal, an old one is paired with the new one to which it has
/// the highest `likeness`, if that is above zero.
pub(super) fn align<T: Eq + Hash>(old: &[T], new: &[T], likeness: impl Fn(usize, usize) -> usize) -> Vec<Step> {
    steps_between(equal_places(old, new), [&vec![false; old.len()], &vec![false; new.len()]], likeness)
}

/// As [`align`], but an element that stands elsewhere in `new` is a move and has no step. `can_move` is asked of its old
/// and its new place. Where only the order changes there are no moves, so that the steps show it.
pub(super) fn align_moving<T: Eq + Hash>(
    old: &[T],
    new: &[T],
    can_move: impl Fn(usize, usize) -> bool,
    likeness: impl Fn(usize, usize) -> usize,
) -> (Vec<Step>, Vec<Move>) {
    let equal = equal_places(old, new);
    let (mut old_stays, mut new_stays) = (vec![false; old.len()], vec![false; new.len()]);
    equal.iter().for_each(|(from, to)| (old_stays[*from], new_stays[*to]) = (true, true));
    let mut gone = HashMap::<&T, VecDeque<usize>>::new();
    (0..old.len()).filter(|at| !old_stays[*at]).for_each(|at| gone.entry(&old[at]).or_default().push_back(at));
    let moves = (0..new.len()).filter(|to| !new_stays[*to]).filter_map(|to| {
        gone.get_mut(&new[to])?.pop_front().filter(|from| can_move(*from, to)).map(|from| Move { from, to })
    });
    let mut moves: Vec<_> = moves.collect();
    if equal.len() + moves.len() == old.len().max(new.len()) {
        moves.clear();
    }
    let (mut old_moves, mut new_moves) = (vec![false; old.len()], vec![false; new.len()]);
    moves.iter().for_each(|one| (old_moves[one.from], new_moves[one.to]) = (true, true));
    (steps_between(equal, [&old_moves, &new_moves], likeness), moves)
}

/// `moves` tells for each place of both sequences whether it is left out.
fn steps_between(
    equal: Vec<(usize, usize)>,
    moves: [&[bool]; 2],
    likeness: impl Fn(usize, usize) -> usize,
) -> Vec<Step> {
    let (mut steps, mut done) = (Vec::new(), (0, 0));
    let rest = |side: usize, places: Range<usize>| places.filter(|at| !moves[side][*at]).collect::<Vec<_>>();
    for (at_old, at_new) in equal {
        pair(&rest(0, done.0..at_old), &rest(1, done.1..at_new), &likeness, &mut steps);
        steps.push((Some(at_old), Some(at_new)));
        done = (at_old + 1, at_new + 1);
    }
    pair(&rest(0, done.0..moves[0].len()), &rest(1, done.1..moves[1].len()), &likeness, &mut steps);
    steps
}

/// As [`align`], for the lines or words of two texts that have `bytes` in all. It holds only some of them at a time.
pub(super) fn align_pieces<'a, I: Iterator<Item = &'a str> + Clone>(
    [mut old, mut new]: [I; 2],
    bytes: usize,
    likeness: impl Fn(&str, &str) -> usize,
    mut visit: impl FnMut(Option<&'a str>, Option<&'a str>) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let (at_once, mut left) = (PIECES_AT_ONCE.max(bytes >> 10), [old.clone().count(), new.clone().count()]);
    let half = at_once / 2;
    while left != [0, 0] {
        let is_last = left[0].max(left[1]) <= at_once;
        let [some_old, some_new] = [&old, &new].map(|pieces| pieces.clone().take(at_once).collect::<Vec<_>>());
        let mut steps = match some_old == some_new {
            true => (0..some_old.len()).map(|at| (Some(at), Some(at))).collect(),
            false => align(&some_old, &some_new, |a, b| likeness(some_old[a], some_new[b])),
        };
        if !is_last {
            // What follows the last equal pair may have its counterpart further on.
            let equal = |step: &Step| step.0.zip(step.1).filter(|(a, b)| some_old[*a] == some_new[*b]);
            let end = steps.iter().rposition(|step| equal(step).is_some()).map_or(0, |last| last + 1);
            if steps[..end].last().and_then(equal).is_some_and(|(a, b)| a.max(b) >= half) {
                steps.truncate(end);
            } else if left[0].abs_diff(left[1]) >= half {
                // Most likely a long insertion or removal starts here.
                steps.truncate(end);
                steps.resize(end + half, if left[0] > left[1] { (Some(0), None) } else { (None, Some(0)) });
            }
        }
        for (at_old, at_new) in steps {
            left = [left[0] - usize::from(at_old.is_some()), left[1] - usize::from(at_new.is_some())];
            visit(at_old.and_then(|_| old.next()), at_new.and_then(|_| new.next()))?;
        }
    }
    ControlFlow::Continue(())
}

fn pair(old: &[usize], mut new: &[usize], likeness: &impl Fn(usize, usize) -> usize, steps: &mut Vec<Step>) {
    for &at_old in old {
        let ahead = new.iter().take(WINDOW).enumerate();
        let scored = ahead.map(|(skipped, at_new)| (likeness(at_old, *at_new), std::cmp::Reverse(skipped)));
        let mut best = None;
        if let Some((_, std::cmp::Reverse(skipped))) = scored.max().filter(|(score, _)| *score > 0) {
            steps.extend(new[..skipped].iter().map(|added| (None, Some(*added))));
            (best, new) = (Some(new[skipped]), &new[skipped + 1..]);
        }
        steps.push((Some(at_old), best));
    }
    steps.extend(new.iter().map(|added| (None, Some(*added))));
}

fn equal_places<T: Eq + Hash>(old: &[T], new: &[T]) -> Vec<(usize, usize)> {
    let mut numbers = HashMap::new();
    let mut number = |element| {
        let next = numbers.len();
        *numbers.entry(element).or_insert(next)
    };
    let (old, new): (Vec<_>, Vec<_>) = (old.iter().map(&mut number).collect(), new.iter().map(&mut number).collect());
    if old.len().saturating_mul(new.len()) > EXACT || old.len().max(new.len()) > EXACT_LENGTH {
        return nearest_equal_places(&old, &new);
    }
    let runs = capture_diff_slices(Algorithm::Myers, &old, &new).into_iter().filter_map(|operation| match operation {
        DiffOp::Equal { old_index, new_index, len } => Some((old_index..old_index + len).zip(new_index..)),
        _ => None,
    });
    runs.flatten().collect()
}

/// In one pass: at a difference, it skips on the side that meets the other's element sooner.
fn nearest_equal_places(old: &[usize], new: &[usize]) -> Vec<(usize, usize)> {
    let places = |elements: &[usize]| {
        let mut places = HashMap::<usize, Vec<usize>>::new();
        elements.iter().enumerate().for_each(|(at, element)| places.entry(*element).or_default().push(at));
        places
    };
    let distance = |places: &HashMap<usize, Vec<usize>>, element: &usize, from: usize| {
        let next = places.get(element).and_then(|places| places.get(places.partition_point(|at| *at < from)));
        next.map_or(usize::MAX, |at| at - from)
    };
    let (in_old, in_new, mut equal) = (places(old), places(new), Vec::new());
    let (mut at_old, mut at_new) = (0, 0);
    while let Some((a, b)) = old.get(at_old).zip(new.get(at_new)) {
        if a == b {
            equal.push((at_old, at_new));
        }
        let (to_a, to_b) = (distance(&in_new, a, at_new), distance(&in_old, b, at_old));
        at_old += usize::from(to_a >= to_b);
        at_new += usize::from(to_a <= to_b);
    }
    equal
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changes_at_both_ends_of_a_very_long_list_leave_its_middle_alone() {
        let old: Vec<u32> = (1..=50_000).collect();
        let new: Vec<u32> = [0].into_iter().chain(1..50_000).chain([70_000]).collect();
        let mut steps = align(&old, &new, |_, _| 0);
        steps.retain(|(old, new)| old.is_none() || new.is_none());
        assert_eq!(steps, [(None, Some(0)), (Some(49_999), None), (None, Some(50_000))]);
    }
}
