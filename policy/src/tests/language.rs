use proptest::prelude::*;

use super::*;

#[test]
fn every_example_in_the_manuals_tables_is_true() {
    let manual = include_str!("../../../docs/cel.md");
    let last_cells = manual.lines().filter_map(|line| line.strip_suffix('|')?.rsplit_once(" |").map(|(_, cell)| cell));
    let examples: Vec<_> = last_cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect();
    assert!(examples.len() > 60, "{examples:?}");
    for example in examples {
        assert_eq!(answer(&scene(None), example), Ok(true), "{example}");
    }
}

#[test]
fn an_error_gives_way_only_to_a_side_that_decides() {
    let cases = [
        ("1 / 0 == 1 || true", Some(true)),
        ("1 / 0 == 1 && false", Some(false)),
        ("1 / 0 == 1 || false", None),
        ("true && 1 / 0 == 1", None),
        ("[0, 1].exists(n, 1 / n == 1)", Some(true)),
        ("[0, 1].all(n, 1 / n == 1)", None),
        ("[0, 1].exists_one(n, 1 / n == 1)", None),
        ("true ? true : 1 / 0 == 1", Some(true)),
        ("9223372036854775807 + 1 > 0", None),
        ("1 < 'a'", None),
        ("1 == 'a'", Some(false)),
        ("{'a': 1}.?a == 1", None),
        ("{'a': 1}.?a in [1]", None),
        ("{'a': 'k'}.?a in {'k': 1}", None),
        ("sets.intersects([{'a': 1}.?a], [1])", None),
        ("coalesce(1, 1 / 0) == 1", Some(true)),
        ("{'a': 1}.b == 1", None),
        ("1", None),
    ];
    for (when, expected) in cases {
        assert_eq!(answer(&scene(None), when).ok(), expected, "{when}");
    }
}

#[test]
fn a_plans_integers_and_doubles_compare_and_add() {
    let scene =
        creating([(json!({ "port": 22, "whole": 3.0, "half": 0.5, "big": 9_007_199_254_740_993_i64 }), json!({}))]);
    let truths = [
        "it.port + 1 == 23",
        "it.port - 30 < 0",
        "it.whole == 3 && it.whole in [3] && it.port in [22.0]",
        "it.port + it.half == 22.5",
        "it.half < 1",
        "it.big != 9007199254740992 && it.big > 9007199254740992.0",
    ];
    for truth in truths {
        assert_eq!(answer(&scene, &format!("cel.bind(it, changes[0].after, {truth})")), Ok(true), "{truth}");
    }
}

#[test]
fn what_is_known_only_after_apply_is_neither_absent_nor_null() {
    let after = json!({ "name": "a", "list": ["x", null], "block": [{ "port": 1 }] });
    let scene = creating([(after, json!({ "id": true, "list": [false, true], "block": [{ "range": true }] }))]);
    let whole_plan = "plan.resource_changes[0].change.after";
    for it in ["changes[0].after", whole_plan] {
        let ask = |when: &str| answer(&scene, &format!("cel.bind(it, {it}, {when})"));
        let unknown = [
            "it.id == null",
            "has(it.id)",
            "it.?id.orValue('') == ''",
            "coalesce(it.?id, 'a') == 'a'",
            "listOf(it.?id) == []",
            "'y' in it.list",
            "it.list.all(item, item == 'x')",
            "it.list == ['x', 'y']",
            "it.list.join('') == 'x'",
            "sets.intersects(it.list, ['y'])",
            "size(it.list.distinct()) == 2",
            "it.block.exists(block, has(block.range))",
            "true && it.id == 'a'",
        ];
        for when in unknown {
            assert!(ask(when).is_err_and(|why| why.contains(UNKNOWN)), "{when} gives {:?}", ask(when));
        }
        let decided = [
            ("false && it.id == 'a'", false),
            ("it.id == 'a' && false", false),
            ("it.id == 'a' || it.name == 'a'", true),
            ("'x' in it.list", true),
            ("size(it.list) == 2", true),
            ("it.list == ['y', 'z']", false),
            ("has(it.other)", false),
        ];
        for (when, expected) in decided {
            assert_eq!(ask(when), Ok(expected), "{when}");
        }
    }
}

#[test]
fn a_mistake_is_refused_with_its_place_and_the_nearest_name() {
    let cases = [
        ("sumary.delete > 0", "line 1, column 1: unknown fact `sumary`; did you mean `summary`?"),
        ("true &&\n  summary.delet > 0", "line 2, column 11: unknown field `delet`; did you mean `delete`?"),
        ("'ü€' == '' || sumary.delete > 0", "line 1, column 15: unknown fact `sumary`"),
        ("'ü€' == '' and true", "line 1, column 12: syntax error: `and` is not expected here; write `&&`"),
        ("run.message.startswith('a')", "line 1, column 13: unknown function `startswith`; did you mean `startsWith`?"),
        ("changes.exists(c, c.action == 'destroy')", "line 1, column 31: unknown value `destroy`"),
        ("changes.exists(c, 'replace' in c.actions)", "unknown value `replace`"),
        ("changes.exists(c, c.actions == ['craete'])", "did you mean `create`?"),
        ("changes.exists(c, sets.intersects(c.actions, ['craete']))", "did you mean `create`?"),
        ("changes.exists(c, c.actions == 'create')", "a list is never equal to a string"),
        ("'a'.matches('a{1000000}')", "bad pattern: it is too large"),
        ("findings.exists(f, f.severity in ['High'])", "unknown value `High`; did you mean `high`?"),
        ("change.type == 'a'", "A rule has `change` with for_each = \"change\""),
        ("summary.delete = 1", "equality is `==`"),
        ("summary.delete >", "the expression ends too soon"),
        ("run.message.matches('(')", "bad pattern"),
        ("cidr('10.0.0.0/33').prefixLength() == 0", "not a range of addresses"),
        ("now.getHours('Europe/Paris') > 0", "names are not known"),
        ("1u == 1u", "no unsigned integers"),
        ("b'a' == b'a'", "no bytes"),
        ("[?run.?branch] == []", "no optional items"),
        ("run.?branch.optMap(b, b).hasValue()", "unknown function `optMap`"),
        ("'%s'.format(['a']) == 'a'", "unknown function `format`"),
        ("  ", "the expression is empty"),
    ];
    for (when, expected) in cases {
        let error = check_condition("when", when).unwrap_err().to_string();
        assert!(error.contains(expected), "{when} gives: {error}");
    }
}

#[test]
fn nesting_and_chains_of_any_length_end_in_an_answer_or_an_error() {
    let nested = |open: &str, close: &str, times| format!("{}true{}", open.repeat(times), close.repeat(times));
    let refused = [nested("(", ")", 1_900), nested("[", "]", 1_900), nested("", ".a", 1_900), nested("1+", "", 1_900)];
    for when in refused {
        assert!(check_condition("when", &when).is_err(), "{}", &when[..20]);
    }
    assert_eq!(answer(&scene(None), &nested("false||", "", 500)), Ok(true));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(7420), ..Default::default() })]

    #[test]
    fn no_error_quotes_a_value(
        name in prop::sample::select(crate::functions::all().map(|function| function.name).collect::<Vec<_>>()),
        operands in prop::collection::vec(prop::sample::select(vec!["it.text", "it.list", "it.map", "it.map[it.text]", "it.number", "0"]), 1..4),
    ) {
        let after = json!({ "text": "hush(", "list": ["hush"], "map": { "hush": "hush" }, "number": 987_654 });
        let scene = creating([(after, json!({}))]);
        let calls = [
            format!("{name}({})", operands.join(", ")),
            format!("{}.{name}({})", operands[0], operands[1..].join(", ")),
            operands.join(&format!(" {} ", name.trim_matches(['_', '@']))),
        ];
        for call in calls {
            let verdict = judge(&scene, &[rule(ForEach::Change, &format!("cel.bind(it, change.after, {call})"))]);
            let shown = format!("{verdict:?}");
            prop_assert!(!shown.contains("hush") && !shown.contains("987"), "{call}: {shown}");
        }
    }
}
