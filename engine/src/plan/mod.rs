//! Terraform's and OpenTofu's JSON plans: reading them as people save them, and what is made of them.

mod changes;
mod difference;
mod redact;
mod saved;
mod secrets;
mod shape;
#[cfg(test)]
mod tests;

pub use changes::ResourceChange;
pub(crate) use redact::Secrets;
pub use redact::{PLACEHOLDER, shorten_between_words};
pub(crate) use secrets::SecretsCache;

use crate::document::{Draft, MAX_BYTES, Part};
use crate::secret::{Keyring, sha256};
use crate::{Error, Result, json};

/// A plan that has been checked, as compact JSON. However it was saved, the same plan has the same text.
pub struct Plan(String);

impl Plan {
    /// Takes the output of `terraform show -json PLANFILE`, and refuses anything else by name.
    pub fn read(file: Vec<u8>) -> Result<Self> {
        let compact = read_json(file, "plan")?;
        shape::check(&compact)?;
        Ok(Self(compact))
    }

    /// Whether this is the archive that `terraform plan -out` writes.
    pub fn is_binary(file: &[u8]) -> bool {
        saved::is_zip(file)
    }

    /// What `/resource-changes` answers, before any redaction.
    pub fn resource_changes(&self) -> Result<Vec<u8>> {
        changes::list(&self.0)
    }

    pub fn into_json(self) -> String {
        self.0
    }

    /// Works out every view of the plan, holding three copies of it at most. `known` secrets are taken out with its own.
    pub(crate) fn into_draft(self, keys: &Keyring, known: Vec<String>) -> Result<Draft> {
        let digest = sha256(&json::sort_members(&self.0));
        let mut draft = Draft::with_digest(keys, self.0.as_bytes(), &digest)?;
        draft.add(keys, Part::Changes, &changes::list(&self.0)?)?;
        let redact::Redaction { redacted, secrets } = redact::redact(&self.0, known)?;
        drop(self);
        if let Some(redacted) = redacted {
            draft.document.is_redacted = true;
            draft.add(keys, Part::Redacted, redacted.as_bytes())?;
            draft.add(keys, Part::RedactedChanges, &changes::list(&redacted)?)?;
            draft.add(keys, Part::Secrets, json::write(&secrets)?.as_bytes())?;
        }
        Ok(draft)
    }
}

/// A state file, or what `terraform show -json` prints of one, as compact JSON.
pub(crate) fn read_state(file: Vec<u8>) -> Result<String> {
    let compact = read_json(file, "state")?;
    shape::check_state(&compact)?;
    Ok(compact)
}

/// Takes what [`read_state`] gave.
pub(crate) fn redact_state(state: Vec<u8>, known: Vec<String>) -> Result<String> {
    let state = String::from_utf8(state).map_err(|_| Error::internal("a stored state is damaged"))?;
    Ok(redact::redact(&state, known)?.redacted.unwrap_or(state))
}

fn read_json(file: Vec<u8>, what: &str) -> Result<String> {
    if file.len() > MAX_BYTES {
        return Err(Error::too_large(format!("the {what} is larger than the limit of {} MiB", MAX_BYTES >> 20)));
    }
    json::compact(saved::find_json(&saved::decode(file, what)?, what)?)
}
