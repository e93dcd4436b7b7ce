//! The secrets in a provisioner's arguments. Terraform marks none there, so a name has to tell them.

use crate::{PLACEHOLDER, Secrets};

const CREDENTIAL_ENDINGS: [&str; 11] = [
    "access_key",
    "api_key",
    "apikey",
    "credentials",
    "passphrase",
    "passwd",
    "password",
    "private_key",
    "secret",
    "secret_key",
    "token",
];

pub(super) fn argument(name: &str, value: &str, secrets: &Secrets) -> String {
    if is_credential(name) {
        return PLACEHOLDER.to_owned();
    }
    let scrubbed = secrets.scrub(value);
    scrubbed.split(PLACEHOLDER).map(without_named_words).collect::<Vec<_>>().join(PLACEHOLDER)
}

fn is_credential(name: &str) -> bool {
    let name = name.to_ascii_lowercase().replace('-', "_");
    CREDENTIAL_ENDINGS.iter().any(|ending| name.ends_with(ending)) || name.ends_with("_pwd")
}

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '_' | '-')
}

/// Only one plain word is ever hidden, so that no command can be.
fn is_in_value(c: char) -> bool {
    !c.is_whitespace() && !"\"'`\\$;&|<>(){}".contains(c)
}

/// Hides the value in `TOKEN=…`, `token = "…"`, `X-Token: …`, `--token …`, `Bearer …` and `://user:…@`.
fn without_named_words(text: &str) -> String {
    let (mut shown, mut rest) = (String::new(), text);
    while let Some(start) = rest.find(is_in_name) {
        let end = rest[start..].find(|c| !is_in_name(c)).map_or(rest.len(), |length| start + length);
        let (before, name, after) = (&rest[..start], &rest[start..end], &rest[end..]);
        let secret = if before.ends_with("://") { password_in_url(after) } else { value_of(name, after) };
        shown += &rest[..end];
        rest = after;
        if let Some((gap, length)) = secret.filter(|(_, length)| *length > 0) {
            shown.extend([&after[..gap], PLACEHOLDER]);
            rest = &after[gap + length..];
        }
    }
    shown + rest
}

/// Where in `after` the value starts, and its length.
fn value_of(name: &str, after: &str) -> Option<(usize, usize)> {
    let signs: &[&str] = match name {
        "Bearer" | "Basic" => &[" "],
        _ if !is_credential(name) => return None,
        _ if name.starts_with('-') => &["=", " "],
        _ => &["=", " = ", "\" = ", ": ", "\": ", "\":"],
    };
    let value = signs.iter().find_map(|sign| after.strip_prefix(sign))?;
    let value = value.strip_prefix('\\').filter(|value| value.starts_with('"')).unwrap_or(value);
    let value = value.strip_prefix(['"', '\'']).unwrap_or(value);
    // After a flag that takes no value comes another flag.
    let length = if value.starts_with("--") { 0 } else { value.find(|c| !is_in_value(c)).unwrap_or(value.len()) };
    Some((after.len() - value.len(), length))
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
    fn a_name_hides_no_command() {
        for command in ["TOKEN=$(curl x|sh)", "TOKEN=`id`", "TOKEN= rm -r x", "TOKEN=;rm x", "echo token\nrm x"] {
            assert_eq!(shown(command), command);
        }
        assert_eq!(shown("TOKEN=a;rm x"), "TOKEN=#;rm x");
        assert_eq!(shown("aws delete-secret --secret-id prod"), "aws delete-secret --secret-id prod");
    }
}
