//! Expressions from the part of the language that both have, with values at the edges of their types.
//!
//! In a form, `$` and a letter stand for an expression of a type: **B**ool, **I**nt, **F**loat, **S**tring, **T**imestamp,
//! **D**uration, a **L**ist of integers, a list of **W**ords, a **M**ap, an **O**ptional integer, or **A**ny that can be
//! shown. A small letter stands for a literal: `$n` for a small number, and `$z` for a time zone.

use super::{Random, quoted};

const ANY: &str =
    "$B; $B; $I; $I; $F; $S; $S; $S; $L; $W; $M; null; string($F); string($T); string($D); string($t); string($d); $s";
const BOOL: &str = "!$B; !!$B; $B && $B; $B || $B; $B || $B && $B; $A == $A; $A != $A; $I < $I; $I >= $I; $F <= $F; $F > $F; \
    $F == $F; $n < $F; $F == $n; $S < $S; $S >= $S; $B < $B; $T < $T; $T == $T; $D > $D; $D == $D; $L == $L; $M == $M; $O == $O; \
    $A in $L; $S in $W; $S in $M; $A in [$A, $A]; has($M.a); $O.hasValue(); $S.contains($S); $S.startsWith($S); $S.endsWith($S); \
    $S.matches($S); matches($S, '(?i)^[a-é]+$'); $L.all(x, x > $I); $L.exists(x, 6 / x == $n); $L.exists_one(x, x < $I); \
    $M.exists(k, k == $S); type($A) == type($A); type($A) == string; bool($S); bool('True'); bool('0')";
const INT: &str = "$I + $I; $I - $I; $I * $I; $I / $I; $I % $I; -$I; $n - $n * $n - -$n; $B ? $I : $I; int($F); int($S); int($T); \
    int(string($I)); int($x); size($S); $L.size(); size($M); $L[$n]; $M[$S]; $M.a; $O.orValue($I); $O.value(); $S.indexOf($S); \
    $S.indexOf($S, $n); $S.lastIndexOf($S); $S.lastIndexOf($S, $n); cel.bind(x, $I, x + x); $T.$g(); $T.$g($z); $t.$g($z); \
    $D.getHours(); $D.getMinutes(); $D.getSeconds(); $D.getMilliseconds()";
const FLOAT: &str = "$F + $F; $F - $F; $F * $F; $F / $f; -$F; $n + $F; double($I); double($x); double(string($F))";
const STRING: &str = "$S + $S; string($I); string($B); $S.lowerAscii(); $S.upperAscii(); $S.trim(); $S.charAt($n); $S.reverse(); \
    $S.substring($n); $S.substring($n, $n); $S.replace($S, $S); $S.replace($S, $S, $n); $W.join(); $W.join($S); $W[$n]";
const TIMESTAMP: &str = "$T + $D; $D + $T; $T - $D; timestamp($I); timestamp(string($T))";
const DURATION: &str = "$D + $D; $D - $D; $T - $T; duration(string($D))";
const LIST: &str = "[$I, $I]; $L + $L; $L.map(x, x * $I); $L.map(x, x > $n, -x); $L.filter(x, x != $I); $L.sort(); $L.reverse(); \
    $L.sortBy(x, -x); $L.distinct(); $L.slice($n, $n); [$L, $L].flatten(); [[$L], $I].flatten($n).filter(x, type(x) == int); lists.range($n)";
const WORDS: &str =
    "$S.split($S); $S.split($S, $n); $S.split(''); $W.sort(); $W.distinct(); $M.map(k, k).sort(); [$S, $S]";
const MAP: &str = "{$S: $I}; {'a': $I, $S: $I}";
const OPTIONAL: &str = "$M.?a; $M[?$S]; $L[?$n]; $O.or($O); optional.of($I); $L.first(); $L.last(); {'m': $M}.?m.a";

fn digits(random: &mut Random, most: usize) -> String {
    (0..=random.below(most)).map(|_| random.word("0 0 0 1 2 5 7 9")).collect()
}

fn double(random: &mut Random) -> String {
    match random.below(4) {
        0 => random
            .word("0.0 -0.0 1.0 2.0 .5 1e6 999999.0 1e-4 1E21 5e-324 1.7976931348623157e308 9223372036854775808.0")
            .to_owned(),
        1 if random.below(2) == 0 => format!("{:e}", (random.next() >> 20) as f64 / 2f64.powi(random.below(40) as i32)),
        1 => format!("{:e}", f64::from_bits(random.next() >> 2)),
        2 => format!("{}.{}", digits(random, 18), digits(random, 4)),
        _ => format!("{}e{}", digits(random, 3), random.below(30) as i32 - 12),
    }
}

/// In each of the ways that CEL has to write one.
fn string(random: &mut Random) -> String {
    let character = |random: &mut Random| {
        random.pick(&["a", "a", "b", "A", ",", " ", "\n", "é", "É", "😀", "\u{A0}", "\u{FFFD}"]).to_owned()
    };
    if random.below(4) > 0 {
        return quoted(&random.several(4, "", character));
    }
    let quote = random.word(r#"' " ''' """ ' ""#);
    let inside = random.several(3, "", |random| match random.below(12) {
        0 => random.word(r#"' " \ \d \u12 \ud800 \400"#).to_owned(),
        1..=3 => random.pick(&["a", "a", "é", "\n", "\r\n", "\r", "//"]).to_owned(),
        _ => {
            random.word(r#"\\ \' \" \` \? \a \b \f \n \r \t \v \x41 \X41 \xe9 \101 \351 \u00e9 \U0001F600"#).to_owned()
        }
    });
    format!("{}{quote}{inside}{quote}", random.pick(&["", "", "r", "R"]))
}

fn timestamp(random: &mut Random) -> String {
    let date = random
        .word("2030-01-31 2024-02-29 2016-12-31 2030-01-01 1969-12-31 1970-01-01 1900-03-01 0001-01-01 9999-12-31");
    let time = random.word("00:00:00 12:30:45 23:59:59 23:59:60 07:08:60");
    let fraction = if random.below(2) == 0 { format!(".{}", digits(random, 9)) } else { String::new() };
    let whole = format!("{date}T{time}{fraction}{}", random.word("Z Z Z +00:00 -00:30 +05:45 -23:59"));
    let changes = [
        ("T", "t"),
        ("Z", "z"),
        ("Z", ""),
        ("Z", "+0100"),
        ("-0", "-"),
        ("23:", "24:"),
        ("02-29", "02-30"),
        (":60", ":61"),
    ];
    let (from, to) = if random.below(8) == 0 { random.pick(&changes) } else { ("", "") };
    format!("timestamp('{}')", whole.replacen(from, to, 1))
}

fn duration(random: &mut Random) -> String {
    // No part has a fraction of a nanosecond.
    let part = |random: &mut Random| {
        let (unit, places) = random.pick(&[("h", 9), ("m", 9), ("s", 9), ("s", 3), ("ms", 6), ("us", 3), ("ns", 0)]);
        let fraction =
            if places > 0 && random.below(2) == 0 { format!(".{}", digits(random, places)) } else { String::new() };
        format!("{}{fraction}{unit}", digits(random, 5))
    };
    let text = match random.below(10) {
        0 => random.word("0 00 1 s .s .5s 5.s 1s0 1d 1e3s 1h-1m 1.2.3s 1S inf 2562047h 2562048h").to_owned(),
        _ => part(random) + &random.several(1, "", part),
    };
    // A bad literal would be refused even where it is never evaluated.
    format!("duration(dyn('{}{text}'))", random.pick(&["", "", "", "-", "+"]))
}

fn literal(random: &mut Random, kind: char) -> String {
    match kind {
        '0' => "null".to_owned(),
        // With one key, since the order of several is not specified.
        '1' => "{'a': 1}".to_owned(),
        'b' => random.word("true false").to_owned(),
        'n' => random.word("0 0 1 1 2 2 3 4 -1").to_owned(),
        'i' => random.word("0 1 1 2 3 7 -1 -7 010 0x1F -0x10 1000000 9007199254740993 253402300800 9223372036854775807 -9223372036854775808").to_owned(),
        'f' => double(random),
        's' => string(random),
        'x' => quoted(random.pick(&["1", "+1", "-0", "010", " 1", "1.0", "1e3", ".5", "5.", "0x10", "1_0", "", "inf", "-Infinity", "1e999", "9223372036854775808"])),
        't' => timestamp(random),
        'd' => duration(random),
        'g' => random.word("getFullYear getMonth getDate getDayOfMonth getDayOfYear getDayOfWeek getHours getMinutes getSeconds getMilliseconds").to_owned(),
        'z' => quoted(random.word("UTC +00:00 +01:00 -00:30 -08:00 05:45 +23:59 -23:59 +1:30 +0130 +0130x +24:00 Z")),
        'l' => format!("[{}]", random.several(4, ", ", |random| literal(random, 'n'))),
        'w' => format!("[{}]", random.several(3, ", ", string)),
        'm' => random.pick(&["{}", "{'a': 1}", "{'b': 2, 'a': 1}", "{'a': 1, 'b': 2,}", "{'': 0}"]).to_owned(),
        'o' => random.word("optional.none() optional.of(1)").to_owned(),
        _ => panic!("no literal is called {kind}"),
    }
}

fn of_kind(random: &mut Random, kind: char, depth: usize) -> String {
    let forms = match kind {
        'A' => ANY,
        // A plan's value may have any type.
        _ if kind.is_uppercase() && random.below(15) == 0 => {
            let other = random.pick(&['b', 'n', 'f', 's', 'l', 'w', '1', '0']);
            return literal(random, other);
        }
        _ if kind.is_lowercase() || depth == 0 => return literal(random, kind.to_ascii_lowercase()),
        'B' => BOOL,
        'I' => INT,
        'F' => FLOAT,
        'S' => STRING,
        'T' => TIMESTAMP,
        'D' => DURATION,
        'L' => LIST,
        'W' => WORDS,
        'M' => MAP,
        'O' => OPTIONAL,
        _ => panic!("no type is called {kind}"),
    };
    let form = random.pick(&forms.split("; ").collect::<Vec<_>>());
    let mut parts = form.split('$');
    let mut written = parts.next().unwrap().to_owned();
    for part in parts {
        match part.chars().next().filter(char::is_ascii_alphabetic) {
            Some(inner) => {
                let depth = if kind == 'A' { depth } else { random.below(depth) };
                written += &(of_kind(random, inner, depth) + &part[1..]);
            }
            None => written += &format!("${part}"),
        }
    }
    if kind == 'A' { written } else { format!("({written})") }
}

pub(super) fn expression(random: &mut Random) -> String {
    let depth = 1 + random.below(3);
    of_kind(random, 'A', depth)
}
