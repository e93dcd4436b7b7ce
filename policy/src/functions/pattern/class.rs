//! Sets of characters: those that RE2 has names for, and their other cases.

use std::sync::LazyLock;

use regex_syntax::hir::{Class, ClassUnicode, ClassUnicodeRange, HirKind};

use crate::meter::{Meter, Step};

const STEPS_PER_RANGE: usize = 4;
/// The characters on each side of the surrogates, which are no characters.
const AROUND_SURROGATES: (char, char) = ('\u{D7FF}', '\u{E000}');

/// Each pair of bytes is a range.
const POSIX: [(&str, &[u8]); 14] = [
    ("alnum", b"09AZaz"),
    ("alpha", b"AZaz"),
    ("ascii", b"\0\x7F"),
    ("blank", b"\t\t  "),
    ("cntrl", b"\0\x1F\x7F\x7F"),
    ("digit", b"09"),
    ("graph", b"!~"),
    ("lower", b"az"),
    ("print", b" ~"),
    ("punct", b"!/:@[`{~"),
    ("space", b"\t\r  "),
    ("upper", b"AZ"),
    ("word", b"09AZ__az"),
    ("xdigit", b"09AFaf"),
];

/// All that have another case. Folding takes time for each character, so it is given only these.
static CASED: LazyLock<Option<ClassUnicode>> = LazyLock::new(|| parsed(r"\p{Changes_When_Casemapped}"));

fn ascii(pairs: &[u8]) -> ClassUnicode {
    ClassUnicode::new(pairs.as_chunks().0.iter().map(|&[low, high]| ClassUnicodeRange::new(low.into(), high.into())))
}

fn parsed(class: &str) -> Option<ClassUnicode> {
    match regex_syntax::parse(class).ok()?.into_kind() {
        HirKind::Class(Class::Unicode(class)) => Some(class),
        // A class of one character, such as Zl.
        HirKind::Literal(only) => {
            Some(ClassUnicode::new(str::from_utf8(&only.0).ok()?.chars().map(|c| ClassUnicodeRange::new(c, c))))
        }
        _ => None,
    }
}

/// From `low` to `high`, without the surrogates.
pub(super) fn range(low: u32, high: u32) -> ClassUnicode {
    let low = char::from_u32(low).unwrap_or(AROUND_SURROGATES.1);
    let high = char::from_u32(high).unwrap_or(AROUND_SURROGATES.0);
    ClassUnicode::new((low <= high).then(|| ClassUnicodeRange::new(low, high)))
}

/// `\d`, `\s` or `\w`. Unlike `[:space:]`, `\s` has no vertical tab.
pub(super) fn perl(letter: char) -> Option<ClassUnicode> {
    match letter {
        'd' => posix("digit"),
        's' => Some(ascii(b"\t\n\x0C\r  ")),
        'w' => posix("word"),
        _ => None,
    }
}

pub(super) fn posix(name: &str) -> Option<ClassUnicode> {
    POSIX.iter().find(|(own, _)| *own == name).map(|(_, pairs)| ascii(pairs))
}

/// A general category or a script.
pub(super) fn unicode(name: &str) -> Option<ClassUnicode> {
    match name {
        "Any" => Some(range(0, char::MAX.into())),
        // RE2 leaves out the code points that are not assigned.
        "C" => parsed(r"[\p{Cc}\p{Cf}\p{Co}]"),
        "Cs" => Some(ClassUnicode::empty()),
        _ if !name.bytes().all(|byte| byte.is_ascii_alphabetic() || byte == b'_') => None,
        _ => parsed(&format!(r"\p{{sc={name}}}")).or_else(|| parsed(&format!(r"\p{{gc={name}}}"))),
    }
}

/// Adds the other cases if `folds`, and only then negates, so that `(?i)\W` has no letter.
pub(super) fn finish(mut class: ClassUnicode, folds: bool, negates: bool, meter: &mut Meter) -> Step<ClassUnicode> {
    meter.spend(class.ranges().len() * STEPS_PER_RANGE)?;
    if folds {
        let mut cased = class.clone();
        if let Some(all) = CASED.as_ref().filter(|_| !class.is_ascii()) {
            meter.spend(all.ranges().len())?;
            cased.intersect(all);
        }
        meter.spend(cased.iter().map(ClassUnicodeRange::len).sum::<usize>() * STEPS_PER_RANGE)?;
        cased.case_fold_simple();
        class.union(&cased);
    }
    if negates {
        // Between two ranges that only the surrogates part, `negate` would find a gap made of their ends.
        let (before, after) = AROUND_SURROGATES;
        if class.iter().any(|range| range.end() == before) && class.iter().any(|range| range.start() == after) {
            class.push(ClassUnicodeRange::new(before, after));
        }
        class.negate();
    }
    Ok(class)
}
