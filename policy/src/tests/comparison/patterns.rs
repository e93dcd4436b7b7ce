//! Patterns from all of RE2's syntax, some of them broken, with texts that have a fair chance to match.

use super::Random;

const CHARACTERS: &str =
    "aaabbABkKsS01_-.,:<>{}[]^&~#\\ \t\n\r\u{B}\u{C}\0éÉßẞſ\u{212A}σςΣıİǅ中٣\u{A0}\u{378}\u{2028}\u{D7FF}\u{E000}😀";
const ESCAPES: &str = r"\d \D \s \S \w \W \a \f \t \n \r \v \< \> \- \. \_ \\ \] \[ \{ \^ \# \0 \12 \101 \1011 \777 \x41 \x{e9} \x{212A} \x{D7FF} \x{D800} \x{E000} \x{10FFFF} \pL \PL \pN \pZ \pC \pP \pS \p{Lu} \p{Ll} \p{Lt} \P{Lu} \p{^Ll} \P{^Nd} \p{Zl} \p{Cs} \p{Greek} \p{Latin} \p{Han} \p{Yi} \p{Common} \p{Any} \P{Any}";
const MEMBERS: &str = r"a-z A-Z 0-9 a-k +-- --a ]-a \x00-\x{D7FF} \x{E000}-\x{10FFFF} \x{D800}-\x{DFFF} à-ÿ \t-\r - - -- && ~~ [ ^ [:alnum:] [:alpha:] [:ascii:] [:blank:] [:cntrl:] [:digit:] [:graph:] [:lower:] [:print:] [:punct:] [:space:] [:upper:] [:word:] [:xdigit:] [:^lower:] [:^space:] [:^word:]";
const ODD: &str = r"( ) [ ] { } * + ? | \ - [: :] [:foo:] {,2} {2,1} {01} {1,2,3} {1001} {} (?) (?-) (?i-) (?--i) (?ii) (?x) (?u) (?R) (?=a) (?<!a) (?P=n) (?#a) (?P<>a) (?P<1>a) (?P<a.b>a) \1 \8 \18 \e \Z \h \C \E \Q \Q\E \é \x4 \x{} \x{+41} \x{110000} \u00e9 \p \p{Foo} \p{L \b{start} \b{2} z-a a-\d";

fn character(random: &mut Random) -> String {
    random.pick(&CHARACTERS.chars().collect::<Vec<_>>()).to_string()
}

fn atom(random: &mut Random, depth: usize) -> String {
    match random.below(20) {
        0..=2 => random.word(ESCAPES).to_owned(),
        3..=4 => random.word(r". . ^ $ \A \z \b \B").to_owned(),
        5..=8 => {
            let member = |random: &mut Random| match random.below(12) {
                0..=4 => random.word(MEMBERS).to_owned(),
                5..=7 => random.word(ESCAPES).to_owned(),
                _ => character(random),
            };
            format!("{}{}{}]", random.word("[ [ [^"), member(random), random.several(2, "", member))
        }
        9..=11 if depth > 0 => {
            let opening = random.word("( ( (?: (?i: (?-i: (?s: (?m: (?U: (?is-m: (?P<n> (?<m>");
            format!("{opening}{})", alternatives(random, depth - 1))
        }
        12 => random.word("(?i) (?i) (?-i) (?s) (?m)").to_owned(),
        13 => format!(r"\Q{}\E", random.several(2, "", character)),
        14 if random.below(2) == 0 => random.word(ODD).to_owned(),
        _ => character(random),
    }
}

fn alternatives(random: &mut Random, depth: usize) -> String {
    let repeated = |random: &mut Random| {
        let atom = atom(random, depth);
        let repetition = match random.below(100) {
            0 => random.pick(&["{1, 2}", "{ 1}", "{1, }", "++", "*+", "{1}{2}", "???"]),
            1..=35 => random.word("* * + ? ? *? +? ?? {0} {1} {2} {0,} {2,} {0,1} {1,2} {1,2}?"),
            _ => "",
        };
        atom + repetition
    };
    let sequence = repeated(random) + &random.several(1, "", repeated);
    if random.below(5) == 0 { format!("{sequence}|{}", random.several(2, "", repeated)) } else { sequence }
}

pub(super) fn pattern_and_texts(random: &mut Random) -> (String, Vec<String>) {
    let flags = random.pick(&["", "", "", "(?i)", "(?i)", "(?m)", "(?s)"]);
    let (start, end) = random.pick(&[("", ""), ("^", "$"), ("^(?:", ")$")]);
    let inner = alternatives(random, 2);
    let own: Vec<_> = inner.chars().collect();
    let mut texts = vec![inner.replace('\\', "")];
    for _ in 0..6 {
        texts.push(character(random));
        texts.push(random.several(4, "", |random| match random.below(2) {
            0 => character(random),
            _ => random.pick(&own).to_string(),
        }));
    }
    // Google's `\B` matches inside a character.
    texts.retain(|text| text.is_ascii() || !inner.contains(r"\B"));
    (format!("{flags}{start}{inner}{end}"), texts)
}
