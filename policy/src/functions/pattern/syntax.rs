//! Reads RE2's syntax in one pass. What it writes has no capture, no named class and no flag that outlasts its atom.

use regex_syntax::hir::ClassUnicode;

use super::{MAX_BYTES, TOO_LARGE, bad, class};
use crate::meter::{Meter, Step};

/// Looking up a name of Unicode's takes about this long.
const LOOKUP_STEPS: usize = 1_000;

#[derive(Clone, Copy, Default)]
struct Flags {
    ignores_case: bool,
    is_multi_line: bool,
    dot_takes_newline: bool,
}

struct Reader<'a> {
    rest: &'a str,
    /// The length of what starts at the pattern's last `:]`, so that no `[:` searches in vain.
    last_name_end: usize,
    flags: Flags,
    /// For each open group, the flags that hold after it.
    open: Vec<Flags>,
    /// Whether there is something to repeat.
    has_atom: bool,
    written: String,
    meter: &'a mut Meter,
}

pub(super) fn translate(source: &str, meter: &mut Meter) -> Step<String> {
    let mut reader = Reader {
        rest: source,
        last_name_end: source.rfind(":]").map_or(usize::MAX, |at| source.len() - at),
        flags: Flags::default(),
        open: Vec::new(),
        has_atom: false,
        written: String::new(),
        meter,
    };
    let mut was_repetition = false;
    while !reader.rest.is_empty() {
        let repetition = reader.repetition()?;
        match &repetition {
            None => reader.item()?,
            Some(_) if was_repetition => return Err(bad("a repetition follows another, as in `a++`; remove one")),
            Some(_) if !reader.has_atom => return Err(bad("`*`, `+`, `?` or a count has nothing before it to repeat")),
            Some(count) => reader.write(count)?,
        }
        was_repetition = repetition.is_some();
    }
    if reader.open.is_empty() { Ok(reader.written) } else { Err(bad("a `(` is not closed")) }
}

impl<'a> Reader<'a> {
    fn next(&mut self) -> Option<char> {
        let mut characters = self.rest.chars();
        let next = characters.next();
        self.rest = characters.as_str();
        next
    }

    fn take(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// What comes before `end`, which is taken too.
    fn until(&mut self, end: &str) -> Option<&'a str> {
        let (before, after) = self.rest.split_once(end)?;
        self.rest = after;
        Some(before)
    }

    fn write(&mut self, text: &str) -> Step<()> {
        self.written.push_str(text);
        if self.written.len() > MAX_BYTES { Err(bad(TOO_LARGE)) } else { Ok(()) }
    }

    fn atom(&mut self, text: &str) -> Step<()> {
        self.has_atom = true;
        self.write(text)
    }

    /// As a count. Whether it is lazy makes no difference to whether a text matches.
    fn repetition(&mut self) -> Step<Option<String>> {
        let operator = [("*", "{0,}"), ("+", "{1,}"), ("?", "{0,1}")].into_iter().find(|(sign, _)| self.take(sign));
        let count = match operator {
            Some((_, count)) => Some(count.to_owned()),
            None => self.count()?,
        };
        if count.is_some() {
            self.take("?");
        }
        Ok(count)
    }

    /// `{2}`, `{2,}` or `{2,3}`. Any other `{` stands for itself.
    fn count(&mut self) -> Step<Option<String>> {
        let Some(after) = self.rest.strip_prefix('{') else { return Ok(None) };
        let rest = after.trim_start_matches(|c: char| c.is_ascii_digit() || c.is_whitespace() || c == ',');
        let inside = &after[..after.len() - rest.len()];
        let (least, most) = inside.split_once(',').filter(|(_, most)| !most.is_empty()).unzip();
        let least = least.unwrap_or(inside.strip_suffix(',').unwrap_or(inside));
        let numbers = [least, most.unwrap_or(least)];
        let is_number = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        let Some(rest) = rest.strip_prefix('}').filter(|_| numbers.iter().all(|text| is_number(text.trim()))) else {
            return Ok(None);
        };
        // RE2 reads these as plain text, so a rule that meant a count would never find anything.
        if numbers.iter().any(|text| !is_number(text) || (text.len() > 1 && text.starts_with('0'))) {
            return Err(bad("a count has a space or a leading zero; write `{1,2}`, or `\\{` for a brace"));
        }
        let [Ok(least), Ok(most)] = numbers.map(str::parse::<u32>) else { return Err(bad(TOO_LARGE)) };
        if least > most {
            return Err(bad("a count's first number is greater than its second"));
        }
        self.rest = rest;
        Ok(Some(format!("{{{inside}}}")))
    }

    fn item(&mut self) -> Step<()> {
        if let Some(class) = self.named_class()? {
            return self.write_class(&class);
        }
        if let Some(assertion) = [r"\A", r"\z", r"\b", r"\B"].into_iter().find(|assertion| self.take(assertion)) {
            return self.atom(assertion);
        }
        if self.take(r"\Q") {
            let quoted = self.until(r"\E").unwrap_or_else(|| std::mem::take(&mut self.rest));
            return quoted.chars().try_for_each(|character| self.literal(character.into()));
        }
        match self.next() {
            None => Ok(()),
            Some('(') => self.group(),
            Some(')') => {
                self.flags = self.open.pop().ok_or_else(|| bad("a `)` closes no group"))?;
                self.atom(")")
            }
            Some('|') => {
                self.has_atom = false;
                self.write("|")
            }
            Some('^') => self.atom(if self.flags.is_multi_line { "(?m:^)" } else { "^" }),
            Some('$') => self.atom(if self.flags.is_multi_line { "(?m:$)" } else { "$" }),
            Some('.') => self.atom(if self.flags.dot_takes_newline { "(?s:.)" } else { "." }),
            Some('[') => self.brackets().and_then(|class| self.write_class(&class)),
            Some('\\') => self.escape().and_then(|code| self.literal(code)),
            Some(character) => self.literal(character.into()),
        }
    }

    /// After a `(`.
    fn group(&mut self) -> Step<()> {
        let outer = self.flags;
        if ["?=", "?!", "?<=", "?<!"].iter().any(|start| self.rest.starts_with(start)) {
            return Err(bad("RE2 has no look-ahead or look-behind"));
        } else if self.take("?P<") || self.take("?<") {
            let is_word = |name: &&str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || c == '_');
            self.until(">").filter(is_word).ok_or_else(|| bad("a group's name is letters, digits and `_`"))?;
        } else if self.take("?") && !self.set_flags()? {
            return Ok(());
        }
        self.open.push(outer);
        self.has_atom = false;
        self.write("(?:")
    }

    /// After a `(?`. Tells whether a group opens, as in `(?i:a)`.
    fn set_flags(&mut self) -> Step<bool> {
        let (mut is_on, mut awaits_flag) = (true, false);
        loop {
            let next = self.next();
            match next {
                Some('i') => self.flags.ignores_case = is_on,
                Some('m') => self.flags.is_multi_line = is_on,
                Some('s') => self.flags.dot_takes_newline = is_on,
                Some('U') => {}
                Some('-') if is_on => is_on = false,
                Some(end @ (':' | ')')) if !awaits_flag => return Ok(end == ':'),
                _ => return Err(bad("`(?` takes the flags i, m, s and U, and then `:` or `)`")),
            }
            awaits_flag = next == Some('-');
        }
    }

    /// After a `\`. Gives a code point, which may be a surrogate.
    fn escape(&mut self) -> Step<u32> {
        let is_octal = |c: char| c.is_digit(8);
        Ok(match self.next().ok_or_else(|| bad("it ends in a `\\`"))? {
            first @ '0'..='7' if first == '0' || self.rest.starts_with(is_octal) => {
                let (more, rest) = self.rest.split_at(self.rest.chars().take(2).take_while(|c| is_octal(*c)).count());
                self.rest = rest;
                std::iter::once(first)
                    .chain(more.chars())
                    .filter_map(|c| c.to_digit(8))
                    .fold(0, |all, one| all * 8 + one)
            }
            '1'..='9' => return Err(bad("RE2 has no back-references")),
            'x' => self.hexadecimal(2)?,
            'u' => self.hexadecimal(4)?,
            'U' => self.hexadecimal(8)?,
            'a' => 0x07,
            't' => 0x09,
            'n' => 0x0A,
            'v' => 0x0B,
            'f' => 0x0C,
            'r' => 0x0D,
            'C' => return Err(bad("`\\C` is left out, since a string is made of characters; write `.`")),
            other if other.is_ascii() && !other.is_ascii_alphanumeric() => other.into(),
            _ => return Err(bad("a `\\` stands before a character that it gives no meaning there")),
        })
    }

    /// Exactly `length` digits, or any number in braces.
    fn hexadecimal(&mut self, length: usize) -> Step<u32> {
        let digits =
            if self.take("{") { self.until("}") } else { self.rest.get(..length).filter(|digits| self.take(digits)) };
        let code = digits.filter(|digits| !digits.starts_with('+')).and_then(|all| u32::from_str_radix(all, 16).ok());
        code.filter(|code| *code <= char::MAX.into())
            .ok_or_else(|| bad("a character's code is written as `\\x7F` or `\\x{10FFFF}`"))
    }

    /// `\d`, `\pL` and their like.
    fn named_class(&mut self) -> Step<Option<ClassUnicode>> {
        let Some(letter) = self.rest.strip_prefix('\\').and_then(|rest| rest.chars().next()) else { return Ok(None) };
        let mut negates = letter.is_ascii_uppercase();
        let class = if let Some(class) = class::perl(letter.to_ascii_lowercase()) {
            self.rest = &self.rest[2..];
            class
        } else if self.take(r"\p") || self.take(r"\P") {
            self.meter.spend(LOOKUP_STEPS)?;
            let name = if self.take("{") {
                negates ^= self.take("^");
                self.until("}")
            } else {
                self.rest.get(..1).filter(|name| self.take(name))
            };
            name.and_then(class::unicode)
                .ok_or_else(|| bad("`\\p` takes a category or a script, as in `\\p{Lu}` or `\\p{Greek}`"))?
        } else {
            return Ok(None);
        };
        class::finish(class, self.flags.ignores_case, negates, self.meter).map(Some)
    }

    /// `[:alpha:]` and its like, inside brackets.
    fn posix_class(&mut self) -> Step<Option<ClassUnicode>> {
        if self.rest.len().saturating_sub("[:".len()) < self.last_name_end || !self.take("[:") {
            return Ok(None);
        }
        let negates = self.take("^");
        let class = self.until(":]").and_then(class::posix);
        let class = class.ok_or_else(|| bad("`[:` starts no class that is known, such as `[:alpha:]`"))?;
        class::finish(class, self.flags.ignores_case, negates, self.meter).map(Some)
    }

    /// After a `[`. A `]` that comes first stands for itself, and so does a `-` that makes no range.
    fn brackets(&mut self) -> Step<ClassUnicode> {
        let negates = self.take("^");
        let mut ranges = Vec::new();
        loop {
            let member = match self.posix_class()? {
                None => self.named_class()?,
                posix => posix,
            };
            ranges.extend_from_slice(member.map_or_else(|| self.range(), Ok)?.ranges());
            if ranges.len() > MAX_BYTES {
                return Err(bad(TOO_LARGE));
            }
            if self.take("]") {
                return class::finish(ClassUnicode::new(ranges), false, negates, self.meter);
            }
        }
    }

    fn range(&mut self) -> Step<ClassUnicode> {
        let end = |this: &mut Self| match this.next() {
            None => Err(bad("a `[` is not closed")),
            Some('\\') => this.escape(),
            Some(character) => Ok(character.into()),
        };
        let low = end(self)?;
        let high = if !self.rest.starts_with("-]") && self.take("-") { end(self)? } else { low };
        if high < low {
            return Err(bad("a range of characters ends before it starts"));
        }
        class::finish(class::range(low, high), self.flags.ignores_case, false, self.meter)
    }

    fn literal(&mut self, code: u32) -> Step<()> {
        match char::from_u32(code) {
            Some(character) if !self.flags.ignores_case => self.atom(&escaped(character)),
            _ => class::finish(class::range(code, code), true, false, self.meter)
                .and_then(|class| self.write_class(&class)),
        }
    }

    fn write_class(&mut self, class: &ClassUnicode) -> Step<()> {
        match class.ranges() {
            [] => self.atom(r"[^\x00-\x{10FFFF}]"),
            [only] if only.start() == only.end() => self.atom(&escaped(only.start())),
            ranges => {
                self.write("[")?;
                for range in ranges {
                    self.write(&escaped(range.start()))?;
                    if range.end() != range.start() {
                        self.write("-")?;
                        self.write(&escaped(range.end()))?;
                    }
                }
                self.atom("]")
            }
        }
    }
}

fn escaped(character: char) -> String {
    regex_lite::escape(character.encode_utf8(&mut [0; 4]))
}
