//! The secrets in a variable that nothing but a name tells: the variable's own, or that of a member of its value.

use super::leaves::key_of;
use super::looks;
use super::marks::{Finder, Kind};
use super::names::{
    has_credential_name, is_aws_setting, is_credential_name, is_credentials_name, is_pin_name, may_name_another,
    names_credential,
};
use super::raw::Raw;

/// Whether a text is so surely a credential that it may be taken from the resources that a scanner judges.
fn is_followed(name: &str, text: &str) -> bool {
    let is_words = text.bytes().all(|byte| byte.is_ascii_lowercase() || b"-_./".contains(&byte));
    let is_name = is_words && (text.len() < 16 || text.contains('/') || is_aws_setting(name));
    names_credential(name, text) && !looks::is_ordinary(text.trim()) && !(is_name && may_name_another(name))
}

impl<'a> Finder<'a> {
    /// Hides what is named like a credential where it stands, and nowhere else.
    pub(super) fn named_in_variable(&mut self, name: &str, value: Raw<'a>) {
        self.pin(name, value);
        self.named_part(value, has_credential_name(name));
    }

    fn pin(&mut self, name: &str, value: Raw<'a>) {
        if is_pin_name(name) && !value.is_null() && !value.is_switch() && !value.is_empty() {
            self.span(value, Kind::Opaque);
        }
    }

    fn named_part(&mut self, value: Raw<'a>, is_named: bool) {
        if is_named && value.0.starts_with('"') && !matches!(value.0, "\"\"" | "\"true\"" | "\"false\"") {
            self.span(value, Kind::Opaque);
        }
        value.each_item(|_, item| self.named_part(item, is_named));
        let members = value.members();
        let own_name = members.get("name").string();
        for (key, member) in members.iter() {
            let key = key_of(key, &own_name);
            if is_credential_name(key) && has_credential_name(key) && member.0.starts_with(|c: char| c.is_ascii_digit())
            {
                self.span(member, Kind::Opaque);
            }
            self.pin(key, member);
            // A key such as `token-service` says nothing of the object under it.
            let is_own = has_credential_name(key) && (member.0.starts_with('"') || is_credentials_name(key));
            self.named_part(member, is_named || is_own);
        }
    }

    /// Has the texts in `value` that are surely credentials looked for everywhere.
    pub(super) fn follow_credentials(&mut self, name: &str, value: Raw<'a>) {
        if value.0.starts_with('"') && is_followed(name, &value.string()) {
            self.span(value, Kind::Marked);
        }
        value.each_item(|_, item| self.follow_credentials("", item));
        value.members().iter().for_each(|(key, member)| self.follow_credentials(key, member));
    }
}
