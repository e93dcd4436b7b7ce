use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::arbitrary;

fn differences(before: &Value, after: &Value) -> Vec<Difference> {
    let (before, after) = (before.to_string(), after.to_string());
    compare(Some(Side::known(&before, &before)), Some(Side::known(&after, &after)))
}

/// JSON inside strings is opened, since a difference keeps its meaning and not its layout.
fn opened(value: &Value) -> Value {
    match value {
        Value::String(text) => match serde_json::from_str(text) {
            Ok(inner @ (Value::Array(_) | Value::Object(_))) => json!({ "$json": opened(&inner) }),
            _ => value.clone(),
        },
        Value::Array(items) => items.iter().map(opened).collect(),
        Value::Object(members) => members.iter().map(|(key, member)| (key.clone(), opened(member))).collect(),
        other => other.clone(),
    }
}

/// Works from the difference's fields alone, as a program that reads the API would.
fn applied(old: &Value, difference: &Difference) -> Value {
    if difference.kind == Kind::Unchanged || difference.only_layout {
        return old.clone();
    }
    if difference.is_json {
        let inner = old.as_str().map_or(Value::Null, |text| serde_json::from_str(text).unwrap());
        return applied(&inner, &Difference { is_json: false, ..difference.clone() }).to_string().into();
    }
    let (removed, kept): (Vec<_>, Vec<_>) = difference.children.iter().partition(|child| child.kind == Kind::Removed);
    let sequence = |mut items: Vec<Value>, next: &dyn Fn(&Value, &Difference) -> Value| {
        let mut moved: Vec<_> = difference.moved.iter().map(|one| (one.to, items[one.from].clone())).rev().collect();
        let gone = removed.iter().map(|child| child.index.unwrap()).chain(difference.moved.iter().map(|one| one.from));
        gone.collect::<std::collections::BTreeSet<_>>().into_iter().rev().for_each(|at| drop(items.remove(at)));
        for (child, at) in kept.iter().map(|child| (child, child.index.unwrap())) {
            while let Some((to, item)) = moved.pop_if(|(to, _)| *to < at) {
                items.insert(to, item);
            }
            match child.kind {
                Kind::Added => items.insert(at, next(&Value::Null, child)),
                _ => items[at] = next(&items[at], child),
            }
        }
        moved.into_iter().rev().for_each(|(to, item)| items.insert(to, item));
        assert_eq!(items.len(), kept.len() + difference.unchanged);
        items
    };
    match difference.shape {
        None => serde_json::from_str(difference.after.as_ref().unwrap()).unwrap(),
        Some(Shape::List) => sequence(old.as_array().cloned().unwrap_or_default(), &applied).into(),
        Some(Shape::Text) => {
            let lines = old.as_str().into_iter().flat_map(|text| text.split('\n')).map(Value::from).collect();
            let lines = sequence(lines, &|_, line| line.after.clone().into());
            lines.iter().map(|line| line.as_str().unwrap()).collect::<Vec<_>>().join("\n").into()
        }
        Some(Shape::Object) => {
            let mut members = old.as_object().cloned().unwrap_or_default();
            removed.iter().for_each(|child| drop(members.remove(child.key.as_ref().unwrap()).unwrap()));
            for child in &kept {
                let member = members.entry(child.key.clone().unwrap()).or_insert(Value::Null);
                *member = applied(member, child);
            }
            assert_eq!(members.len(), kept.len() + difference.unchanged);
            members.extend(difference.nulls.iter().map(|key| (key.clone(), Value::Null)));
            members.into()
        }
    }
}

fn values() -> impl Strategy<Value = Value> {
    let plain = arbitrary::json(&["name", "a", "b", "port"]);
    let lines = prop::collection::vec("[ab] [ab]|(word ){15}[ab]|", 1..8).prop_map(|lines| json!(lines.join("\n")));
    let small = prop::collection::vec(
        prop_oneof![(0..4).prop_map(Value::from), (0..3, 0..3).prop_map(|(name, a)| json!({ "name": name, "a": a }))],
        0..7,
    );
    (plain.clone(), plain, lines, small).prop_map(|(plain, inside, lines, small)| json!({ "plain": plain, "inside": json!([inside]).to_string(), "lines": lines, "small": small }))
}

proptest! {
    #![proptest_config(arbitrary::seeded())]

    #[test]
    fn a_difference_applied_to_before_gives_after(before in values(), after in values()) {
        let result = differences(&before, &after).iter().fold(before.clone(), |old, difference| applied(&old, difference));
        prop_assert_eq!(opened(&result), opened(&after));
        prop_assert_eq!(differences(&before, &before), []);
    }

    #[test]
    fn one_insertion_is_one_difference(items in prop::collection::vec(0..5u8, 0..30), at in any::<prop::sample::Index>()) {
        let mut longer = items.clone();
        longer.insert(at.index(items.len() + 1), 9);
        let found = differences(&json!(items), &json!(longer));
        prop_assert_eq!((found[0].children.len(), found[0].unchanged), (1, items.len()));
    }

    #[test]
    fn one_addition_to_a_list_in_any_order_is_one_difference(mut items in Just(vec![0, 1, 2, 3, 4, 5, 9]).prop_shuffle()) {
        let found = differences(&json!([0, 1, 2, 3, 4, 5]), &json!(items));
        prop_assert_eq!((found[0].children.len(), found[0].unchanged), (1, 6));
        prop_assert_eq!(found[0].children[0].after.as_deref(), Some("9"));
        items.retain(|item| *item != 9);
        prop_assert_eq!(found[0].moved.is_empty(), items.is_sorted());
    }

    #[test]
    fn the_words_of_a_long_line_add_up_to_both_sides(old in "([a-c]{1,3}[ ,é]){40,60}", new in "([a-c]{1,3}[ ,é]){40,60}") {
        let (old, new) = (format!("{old}{old}"), format!("{old}{new}"));
        let words = words::by_word(&old, &new);
        let without = |kind| words.iter().filter(|word| word.kind != kind).map(|word| word.text.as_str()).collect::<String>();
        prop_assume!(old != new);
        prop_assert_eq!((without(Kind::Added), without(Kind::Removed)), (old, new));
    }
}

fn numbered(tag: &str, numbers: std::ops::Range<usize>) -> Vec<String> {
    numbers.map(|number| format!("{tag} \\n{number}")).collect()
}

/// Checks that the one difference leads from the old lines to the new, whether a child is a line or a block of them.
fn of_texts(old: &[String], new: &[String]) -> Difference {
    let found = differences(&json!(old.join("\n")), &json!(new.join("\n"))).remove(0);
    let (mut rebuilt, mut rest, mut unchanged) = (Vec::<&str>::new(), old.iter().map(String::as_str), 0);
    for child in &found.children {
        let done = if child.kind == Kind::Removed { old.len() - rest.len() } else { rebuilt.len() };
        unchanged += child.index.unwrap() - done;
        rebuilt.extend(rest.by_ref().take(child.index.unwrap() - done));
        let before = if child.kind == Kind::Unchanged { &child.after } else { &child.before };
        before.iter().flat_map(|text| text.split('\n')).for_each(|line| assert_eq!(Some(line), rest.next()));
        rebuilt.extend(child.after.iter().flat_map(|text| text.split('\n')));
    }
    assert_eq!(unchanged + rest.len(), found.unchanged);
    assert!(rebuilt.into_iter().chain(rest).eq(new));
    found
}

#[test]
fn a_few_changes_far_apart_in_a_very_long_text_are_all_that_is_listed() {
    let old = numbered("line", 0..40_000);
    let mut new = old.clone();
    new[39_000] += "!";
    new.drain(9_990..10_010);
    new.insert(5, "added".to_owned());
    let changes = of_texts(&old, &new).children.into_iter().filter(|line| line.kind != Kind::Unchanged);
    assert_eq!(changes.count(), 22);

    new.splice(100..100, numbered("inserted", 0..25_000));
    assert!(of_texts(&old, &new).unchanged > 39_900);
}

#[test]
fn a_text_in_which_very_many_lines_change_is_listed_whole_in_few_entries() {
    let old = numbered("line", 0..60_000);
    let every = |step: usize| -> Vec<_> {
        old.iter()
            .enumerate()
            .map(|(at, line)| if at % step == 0 { format!("{line}!") } else { line.clone() })
            .collect()
    };
    let sparse_at_the_end = [&every(1)[..20_000], &every(500)[20_000..]].concat();
    for new in [every(2), sparse_at_the_end, numbered("x", 0..30_000), old[..2].to_vec()] {
        assert!(of_texts(&old, &new).children.len() < 12_000);
    }
}

#[test]
fn a_secret_that_changes_after_very_many_lines_is_said_to() {
    let text =
        |tag: &str, secret: &str| json!(format!("{}\npw={secret}", numbered(tag, 0..15_000).join("\n"))).to_string();
    let [old, new] =
        [("a", "first"), ("b", "second")].map(|(tag, real)| [crate::PLACEHOLDER, real].map(|secret| text(tag, secret)));
    let found = compare(Some(Side::known(&old[0], &old[1])), Some(Side::known(&new[0], &new[1])));
    let last = found[0].children.last().unwrap();
    assert_eq!((last.secret, last.after.as_ref().unwrap().contains('\n')), (Some(Secret::Changed), true));
}

#[test]
fn a_very_long_line_keeps_what_changes_and_says_how_much_stays() {
    let half = numbered("word", 0..20_000).join(" ");
    let found = differences(&json!(format!("{half} deny {half}")), &json!(format!("{half} allow {half}"))).remove(0);
    let (before, after) = (found.before.unwrap(), found.after.unwrap());
    assert_eq!(before.replace(" deny ", " allow "), after);
    assert!(
        after.contains(" allow ") && after.matches("characters unchanged›").count() == 2 && after.len() < 300,
        "{after}"
    );
}

#[test]
fn nesting_beyond_what_json_readers_take_is_shown_as_one_value() {
    let nested = |leaf: u8| (0..90).fold(json!(leaf), |inner, _| json!([inner]));
    let wire = serde_json::to_string(&differences(&nested(1), &nested(2))).unwrap();
    let read: Vec<Difference> = serde_json::from_str(&wire).unwrap();
    assert_eq!(applied(&nested(1), &read[0]), nested(2));
}

#[test]
fn a_very_long_value_goes_on_in_further_lines() {
    let value = "é".repeat(100_000);
    let change = json!({ "actions": ["create"], "after": { "input": value } });
    let plan = json!({ "resource_changes": [{ "address": "t.n", "change": change }] }).to_string();
    let first = &crate::ChangeSet::of(&plan, &plan).unwrap().changes[0];
    let lines = crate::Alike { first, members: vec![first] }.lines(usize::MAX).unwrap();
    let lines: Vec<_> = lines.iter().map(ToString::to_string).collect();
    assert!(lines.iter().all(|line| line.len() < 70_000));
    assert!(lines.concat().replace("+ (continued) ", "") == format!("+ input = \"{value}\""));
}
