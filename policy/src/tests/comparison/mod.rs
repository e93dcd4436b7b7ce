//! Generated expressions and patterns, answered by us and by Google's `cel-expr-python`.
//!
//! No two values may differ, so the generators leave out the few cases in which the manual says that they do.
//! `RUNTASK_TEST_CEL_SEED` and `RUNTASK_TEST_CEL_CASES` ask for other cases, or more.

mod expressions;
mod patterns;

use std::collections::BTreeMap;
use std::io::Write;
use std::process::{Command, Stdio};

use super::*;
use crate::evaluate::Evaluator;
use crate::functions::Pattern;
use crate::meter::Halt;
use crate::value::Value as Cel;

type Answer = Result<Value, String>;

/// Where only we give an error: words of that error, and the words in which the manual lists the difference.
const STRICTER: &[(&str, &str)] = &[
    ("a count has a space", "A count with a space or a leading zero"),
    ("`\\C` is left out", "`\\C`"),
    ("bad pattern: it is too large", "A pattern may compile to 256 KiB"),
    ("an optional is compared", "Comparing an optional with a plain value"),
    ("longer than 292 years", "A duration of more than 292 years"),
    ("is not a time such as", "A time that is not RFC 3339"),
    (": the time is outside the years", "A time outside the years 1 to 9999"),
    ("a time zone is", "An offset that is not"),
    ("is not an integer", "A number with spaces around it"),
    ("is not a number", "A number with spaces around it"),
];

/// The same where only Google's gives one. Where its words are too general, they are the expression's.
const LAXER: &[(&str, &str)] = &[
    ("invalid repetition size", "A count above 1,000"),
    ("invalid escape sequence: \\u", "`\\u00e9`"),
    ("<start> or <end> is greater than", "A `substring` that ends at the end"),
    ("Invalid string literal: String must end with", "A raw string that ends in a backslash"),
    ("Invalid map key type: 'double'", "a whole double as a key"),
    ("list elements must have the same type", "Sorting a list that has both"),
    ("_[?_](list, double", "a whole double as a key"),
    ("_?._(null_type", "null has no fields"),
    ("_[?_](null_type", "null has no fields"),
    ("has(null.", "null has no fields"),
    ("(null in ", "`null in` a map"),
    ("_(int64, double)", "Integers and doubles mix"),
    ("_(double, int64)", "Integers and doubles mix"),
    ("_%_(double, double)", "Integers and doubles mix"),
];

/// SplitMix64, so that a seed gives the same cases whatever the versions of our dependencies.
struct Random(u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        mixed ^ (mixed >> 31)
    }

    fn below(&mut self, end: usize) -> usize {
        (self.next() % end as u64) as usize
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// One of the words that spaces part.
    fn word(&mut self, words: &'static str) -> &'static str {
        self.pick(&words.split(' ').collect::<Vec<_>>())
    }

    /// Joins up to `most` parts.
    fn several(&mut self, most: usize, between: &str, mut part: impl FnMut(&mut Self) -> String) -> String {
        (0..self.below(most + 1)).map(|_| part(self)).collect::<Vec<_>>().join(between)
    }
}

struct Case {
    expression: String,
    ours: Answer,
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|number| number.parse().expect(name))
}

fn quoted(text: &str) -> String {
    json!(text).to_string()
}

fn shown(value: &Cel) -> Value {
    match value {
        Cel::Null => Value::Null,
        Cel::Bool(truth) => json!(truth),
        Cel::Int(number) => json!(number),
        Cel::Double(number) => json!({ "double": (!number.is_nan()).then(|| number.to_bits().cast_signed()) }),
        Cel::Text(text) => json!(**text),
        Cel::List(items) => items.iter().map(shown).collect(),
        Cel::Map(entries) => {
            let entries = entries.iter().map(|(key, value)| (shown(&key.value()).to_string(), shown(value)));
            json!({ "map": entries.collect::<Value>() })
        }
        other => panic!("no case gives a {}", other.kind()),
    }
}

fn evaluated(facts: &Facts, expression: &str) -> Answer {
    let compiled = crate::compile::compile(expression, ForEach::Run)?;
    match Evaluator::new(facts, facts.meter()).value(&compiled.root) {
        Ok(value) => Ok(shown(&value)),
        Err(Halt::Fault(fault)) => Err(fault.what),
        Err(other) => panic!("{expression} gives {other:?}"),
    }
}

/// None without the package.
fn googles_answers(cases: &[Case]) -> Option<Vec<Answer>> {
    let found = Command::new("python3").args(["-c", "import cel_expr_python"]).output();
    if !found.is_ok_and(|found| found.status.success()) {
        assert!(std::env::var_os("RUNTASK_TEST_REQUIRE_TOOLS").is_none(), "cel-expr-python is not installed");
        eprintln!("skipped: cel-expr-python is not installed");
        return None;
    }
    let mut command = Command::new("python3");
    command.args(["-c", include_str!("google.py")]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut python = command.spawn().unwrap();
    let expressions: Value = cases.iter().map(|case| case.expression.as_str()).collect();
    let sent = python.stdin.take().unwrap().write_all(expressions.to_string().as_bytes());
    let output = python.wait_with_output().unwrap();
    assert!(sent.is_ok() && output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(serde_json::from_slice(&output.stdout).unwrap())
}

fn compare(usual_count: u64, mut generate: impl FnMut(&mut Random, &Facts) -> Case) {
    let scene = scene(None);
    let facts = Facts::new(&scene, Effort::Full);
    let mut random = Random(setting("RUNTASK_TEST_CEL_SEED").unwrap_or(7420));
    let count = setting("RUNTASK_TEST_CEL_CASES").unwrap_or(usual_count);
    let cases: Vec<_> = (0..count).map(|_| generate(&mut random, &facts)).collect();
    let Some(answers) = googles_answers(&cases) else { return };
    assert_eq!(answers.len(), cases.len());

    let manual = include_str!("../../../../docs/cel.md");
    let find = |list: &[(&str, &'static str)], why: &str| list.iter().find(|row| why.contains(row.0)).map(|row| row.1);
    let (mut counts, mut unlisted) = (BTreeMap::<_, u64>::new(), Vec::new());
    for (Case { expression, ours }, theirs) in cases.iter().zip(&answers) {
        let difference = match (ours, theirs) {
            (Ok(ours), Ok(theirs)) if ours == theirs => Ok("the same value"),
            (Err(_), Err(_)) => Ok("an error in both"),
            (Ok(_), Ok(_)) => Err(None),
            (Err(why), Ok(_)) => Err(find(STRICTER, why)),
            (Ok(_), Err(why)) => Err(find(LAXER, why).or(find(LAXER, expression))),
        };
        match difference.or_else(|words| words.filter(|words| manual.contains(words)).ok_or(())) {
            Ok(kind) => *counts.entry(kind).or_default() += 1,
            Err(()) => unlisted.push(format!("{expression}\n    ours {ours:?}\n    theirs {theirs:?}")),
        }
    }
    eprintln!("{counts:#?}");
    unlisted.sort_by_key(String::len);
    assert!(unlisted.is_empty(), "{} differ:\n{}", unlisted.len(), unlisted[..unlisted.len().min(60)].join("\n"));
    assert!(counts["the same value"] > count / 2, "too few cases have a value to compare");
}

#[test]
fn patterns_match_as_googles_do_or_the_manual_lists_the_difference() {
    compare(3_000, |random, facts| {
        let (pattern, texts) = patterns::pattern_and_texts(random);
        // Parsing an expression around each pattern would take most of the time.
        let ours = Pattern::of_literal(&pattern).map(|pattern| {
            texts.iter().map(|text| pattern.is_in(&Cel::text(text.as_str()), &mut facts.meter()).unwrap()).collect()
        });
        let expression = format!("{}.map(text, text.matches({}))", json!(texts), quoted(&pattern));
        Case { expression, ours }
    });
}

#[test]
fn expressions_give_what_googles_do_or_the_manual_lists_the_difference() {
    compare(1_000, |random, facts| {
        let expression = expressions::expression(random);
        Case { ours: evaluated(facts, &expression), expression }
    });
}
