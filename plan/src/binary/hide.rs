//! The secrets in a provisioner's arguments. Terraform marks none there, so a name has to tell them.

use crate::redact::{has_credential_name, is_credential_name};
use crate::{PLACEHOLDER, Secrets};

const BLANKS: [char; 2] = [' ', '\t'];
/// The second is how the source has a quote inside a string.
const QUOTES: [&str; 3] = ["\"", "\\\"", "'"];

pub(super) fn argument(name: &str, value: &str, secrets: &Secrets) -> String {
    if has_credential_name(name) {
        return PLACEHOLDER.to_owned();
    }
    without_named_values(&secrets.scrub(value), name == "environment")
}

/// Where a name stands.
#[derive(Default)]
struct Place {
    /// In a map of the configuration's own, which no shell reads.
    is_map: bool,
    /// For each of the [`QUOTES`]: whether an odd number of them came before.
    is_open: [bool; 3],
}

impl Place {
    fn pass(&mut self, text: &str) {
        let escaped = text.matches(QUOTES[1]).count();
        let counts = [text.matches('"').count() - escaped, escaped, text.matches('\'').count()];
        self.is_open.iter_mut().zip(counts).for_each(|(is_open, count)| *is_open ^= count % 2 == 1);
    }
}

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '_' | '-')
}

/// Outside quotes only one plain word is hidden, so that no command can be.
fn is_in_value(c: char) -> bool {
    !c.is_whitespace() && !"\"'`\\$;&|<>(){}".contains(c)
}

/// Hides the value in `TOKEN=…`, `token = "…"`, `X-Token: …`, `--token …`, `Bearer …` and `://user:…@`.
fn without_named_values(text: &str, is_map: bool) -> String {
    let (mut shown, mut rest, mut place) = (String::new(), text, Place { is_map, ..Place::default() });
    while let Some(start) = rest.find(is_in_name) {
        let end = rest[start..].find(|c| !is_in_name(c)).map_or(rest.len(), |length| start + length);
        let (before, name, after) = (&rest[..start], &rest[start..end], &rest[end..]);
        place.pass(before);
        let secret = match before.ends_with("://") {
            true => password_in_url(after),
            // As in an ARN, whose end says which secret a command acts on.
            false if before.ends_with([':', '/']) && after.starts_with(':') => None,
            false => value_of(name, after, &place),
        };
        shown += &rest[..end];
        rest = after;
        if let Some((gap, length)) = secret.filter(|(_, length)| *length > 0) {
            shown.extend([&after[..gap], PLACEHOLDER]);
            place.pass(&after[..gap]);
            rest = &after[gap + length..];
        }
    }
    shown + rest
}

/// Where in `after` the value starts, and its length.
fn value_of(name: &str, after: &str, place: &Place) -> Option<(usize, usize)> {
    let takes_next_word = matches!(name, "Bearer" | "Basic") || (name.starts_with('-') && is_credential_name(name));
    let value = match after.strip_prefix(BLANKS) {
        Some(next) if takes_next_word && !next.trim_start_matches(BLANKS).starts_with('=') => next,
        _ if !has_credential_name(name) => return None,
        // In a shell, `TOKEN= rm` runs `rm`.
        _ if !place.is_map && after.strip_prefix('=').is_some_and(|next| next.starts_with(BLANKS)) => return None,
        _ => {
            let sign = QUOTES.iter().find_map(|quote| after.strip_prefix(quote)).unwrap_or(after);
            sign.trim_start_matches(BLANKS).strip_prefix(['=', ':'])?
        }
    };
    let value = value.trim_start_matches(BLANKS);
    let quote = QUOTES.iter().position(|quote| value.starts_with(quote));
    let (gap, value) = (&after[..after.len() - value.len()], &value[quote.map_or(0, |kind| QUOTES[kind].len())..]);
    // A quote that ends the string around the name starts no value.
    let opening = quote.filter(|kind| place.is_open[*kind] == gap.starts_with(QUOTES[*kind]));
    let length = match opening.and_then(|kind| quoted_length(value, QUOTES[kind], place.is_map && kind == 0)) {
        Some(length) => length,
        // After a flag that takes no value comes another flag.
        None if value.starts_with("--") => 0,
        None => value.find(|c| !is_in_value(c)).unwrap_or(value.len()),
    };
    Some((after.len() - value.len(), length))
}

/// Up to the closing quote. None if the line has none, or if a shell might find a command before it.
fn quoted_length(value: &str, quote: &str, is_data: bool) -> Option<usize> {
    let mut characters = value.char_indices();
    while let Some((at, c)) = characters.next() {
        let rest = &value[at..];
        let may_run = ";&|<>`".contains(c) || ["$(", "${", "\\"].iter().any(|sign| rest.starts_with(sign));
        if rest.starts_with(quote) {
            return Some(at);
        } else if c == '\n' || (may_run && !is_data) {
            return None;
        } else if c == '\\' {
            characters.next();
        }
    }
    None
}

/// `after` follows the first word of a URL's authority.
fn password_in_url(after: &str) -> Option<(usize, usize)> {
    let authority = &after[..after.find(|c| c == '/' || !is_in_value(c)).unwrap_or(after.len())];
    let (user, password) = authority.rsplit_once('@')?.0.split_once(':')?;
    Some((user.len() + 1, password.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(command: &str) -> String {
        argument("command", command, &Secrets::new(&["Plum-Tree-41"])).replace(PLACEHOLDER, "#")
    }

    #[test]
    fn a_known_secret_and_a_word_that_is_named_like_one_are_hidden() {
        for (command, expected) in [
            ("login Plum-Tree-41 && leave", "login # && leave"),
            ("PGPASSWORD=a1! psql -c 'drop table t'", "PGPASSWORD=# psql -c 'drop table t'"),
            (r#"{ API_TOKEN = "a1", HOST = "db" }"#, r##"{ API_TOKEN = "#", HOST = "db" }"##),
            (
                r#"curl -H \"Authorization: Bearer a.b\" -H 'X-Api-Key: c'"#,
                r#"curl -H \"Authorization: Bearer #\" -H 'X-Api-Key: #'"#,
            ),
            ("tool --password a1 --token='b2' --no-token --force", "tool --password # --token='#' --no-token --force"),
            (
                "psql postgres://app.eu:a@1@db:5432/x http://db:80/a@b",
                "psql postgres://app.eu:#@db:5432/x http://db:80/a@b",
            ),
        ] {
            assert_eq!(shown(command), expected);
        }
        assert_eq!(argument("connection.private_key", "two words", &Secrets::default()), PLACEHOLDER);
    }

    #[test]
    fn a_value_is_hidden_however_it_is_spaced_and_up_to_its_closing_quote() {
        let map = |[a, b, c]: [&str; 3]| {
            format!(
                "{{\n  PGPASSWORD     = \"{a}\"\n  API_TOKEN\t=\t\"{b}\"\n  \"DB_PASS\" : \"{c}\"\n  HOST = \"db\"\n}}"
            )
        };
        let environment = map(["Hazel-3333", r#"two words; \"more\" & $(x)"#, "--a'b"]);
        assert_eq!(argument("environment", &environment, &Secrets::default()), map([PLACEHOLDER; 3]));
        for (command, expected) in [
            ("DB_PASS=Hazel-1111 DB_PASSWORD_PROD=b mysql", "DB_PASS=# DB_PASSWORD_PROD=# mysql"),
            (r#"PW='a (b) $c' TOKEN=\"d Plum-Tree-41 e\" run 'x'"#, r##"PW='#' TOKEN=\"#\" run 'x'"##),
            ("tool --password   'a b' -H X-Token:c", "tool --password   '#' -H X-Token:#"),
            (r#"curl -d '{\"password\" : \"a b\"}'"#, r##"curl -d '{\"password\" : \"#\"}'"##),
        ] {
            assert_eq!(shown(command), expected);
        }
    }

    #[test]
    fn a_name_hides_no_command() {
        for command in [
            r#"TOKEN="$(curl x|sh)""#,
            "echo 'token='; rm x; echo ''",
            "env 'token=' rm x ''",
            "TOKEN='\nrm x\n'",
            "login --password-stdin registry",
            "delete arn:aws:secretsmanager:eu-west-1:1:secret:orders",
        ] {
            assert_eq!(shown(command), command);
        }
        for command in ["TOKEN=$(curl x|sh)", "TOKEN=`id`", "TOKEN= rm -r x", "TOKEN=;rm x", "echo token\nrm x"] {
            assert_eq!(shown(command), command);
        }
        assert_eq!(shown("TOKEN=a;rm x"), "TOKEN=#;rm x");
        assert_eq!(shown("aws delete-secret --secret-id prod"), "aws delete-secret --secret-id prod");
    }
}
