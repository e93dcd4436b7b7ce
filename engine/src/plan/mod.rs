//! Terraform's and OpenTofu's JSON plans: reading them as people save them, and what is made of them.

mod changes;
mod saved;
mod shape;
#[cfg(test)]
mod tests;

use crate::document::{Draft, MAX_BYTES, Part};
use crate::secret::Keyring;
use crate::{Error, Result, json};

/// A plan that has been checked, as compact JSON. However it was saved, the same plan has the same text.
pub struct Plan(String);

impl Plan {
    /// Takes the output of `terraform show -json PLANFILE`, and refuses anything else by name.
    pub fn read(file: Vec<u8>) -> Result<Self> {
        if file.len() > MAX_BYTES {
            return Err(Error::too_large(format!("the plan is larger than the limit of {} MiB", MAX_BYTES >> 20)));
        }
        let text = saved::decode(file, "plan")?;
        let compact = json::compact(saved::find_json(&text, "plan")?)?;
        drop(text);
        shape::check(&compact)?;
        Ok(Self(compact))
    }

    /// Whether this is the archive that `terraform plan -out` writes.
    pub fn is_binary(file: &[u8]) -> bool {
        saved::is_zip(file)
    }

    pub fn into_json(self) -> String {
        self.0
    }

    pub(crate) fn into_draft(self, keys: &Keyring) -> Result<Draft> {
        let mut draft = Draft::new(keys, self.0.as_bytes())?;
        draft.add(keys, Part::Changes, &changes::list(&self.0)?)?;
        Ok(draft)
    }
}
