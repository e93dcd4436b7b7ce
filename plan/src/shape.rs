//! Tells a plan from the JSON files that get mistaken for one. Any of those would seem to hold no changes.

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;

use super::changes::Planned;
use super::saved::HOW;
use runtask_machine::{Error, Result};

#[derive(Deserialize)]
struct Outline<'a> {
    format_version: Option<String>,
    #[serde(borrow)]
    planned_values: Option<&'a RawValue>,
    #[serde(borrow)]
    resource_changes: Option<Vec<Planned<'a>>>,
    errored: Option<bool>,
    /// What `terraform show -json` prints of a state.
    values: Option<IgnoredAny>,
    /// A state file.
    serial: Option<IgnoredAny>,
    /// OpenTofu's encrypted plan file.
    encrypted_data: Option<IgnoredAny>,
}

pub(super) fn is_log_line(document: &str) -> bool {
    #[derive(Deserialize)]
    struct LogLine {
        #[serde(rename = "@message")]
        _message: IgnoredAny,
    }
    document.len() < 1 << 20
        && document.trim_start().starts_with('{')
        && serde_json::from_str::<LogLine>(document).is_ok()
}

pub(super) fn is_encrypted(file: &[u8]) -> bool {
    #[derive(Deserialize)]
    struct Envelope {
        #[serde(rename = "encrypted_data")]
        _data: IgnoredAny,
    }
    // OpenTofu writes this member last. Looking there first saves parsing every large plan once more.
    let end = String::from_utf8_lossy(&file[file.len().saturating_sub(100)..]);
    end.contains("\"encryption_version\"") && serde_json::from_slice::<Envelope>(file).is_ok()
}

/// What passes is valid JSON too.
pub(super) fn check(compact: &str) -> Result<()> {
    let refuse = |why: &str| Err(Error::invalid(format!("{why}; {HOW}")));
    if !compact.starts_with('{') {
        return refuse("this is not a plan: it is not a JSON object");
    }
    let plan: Outline = match serde_json::from_str(compact) {
        Ok(plan) => plan,
        Err(_) => {
            // Keeping track of the path takes time, so it is done only to say where.
            let again =
                serde_path_to_error::deserialize::<_, Outline>(&mut serde_json::Deserializer::from_str(compact));
            let Err(error) = again else { return refuse("this is not a plan: the file goes on after it") };
            // serde would go on to quote the value, which may be a secret.
            let cause = error.inner().to_string();
            let cause =
                cause.split(" at line ").next().filter(|cause| cause.contains(" field `")).unwrap_or("wrong type");
            return refuse(&format!("this is not a valid plan: {}: {cause}", error.path()));
        }
    };
    let has_changes =
        plan.planned_values.is_some_and(|values| values.get().starts_with('{')) || plan.resource_changes.is_some();
    match plan.format_version.as_deref() {
        _ if plan.encrypted_data.is_some() => refuse("this is an encrypted plan file, not its JSON"),
        _ if plan.serial.is_some() => refuse("this is a state file, not a plan"),
        None => refuse("this is not a plan: it has no format_version"),
        // An empty state prints as its format_version and nothing else.
        Some(_) if plan.values.is_some() || (!has_changes && !compact.contains(',')) => {
            refuse("this is a state, not a plan: `terraform show -json` was run without a plan file")
        }
        Some(_) if plan.errored == Some(true) => Err(Error::invalid(
            "the plan is marked `errored`: planning failed, so its changes are incomplete; fix that and plan again",
        )),
        Some(_) if !has_changes => refuse("this is not a plan: it has neither planned_values nor resource_changes"),
        Some(version) if !matches!(version.split('.').next(), Some("0" | "1")) => Err(Error::invalid(format!(
            "the plan has format_version {}; this runtask reads 0.x and 1.x",
            runtask_machine::shorten(version, 20)
        ))),
        Some(_) => match plan.resource_changes.iter().flatten().position(|change| change.change.actions.is_empty()) {
            Some(index) => refuse(&format!("this is not a valid plan: resource_changes[{index}] has no actions")),
            None => Ok(()),
        },
    }
}

/// Only the formats whose marks we can follow: anything else would be served with its secrets.
pub(super) fn check_state(compact: &str) -> Result<()> {
    #[derive(Deserialize)]
    struct Outline {
        version: Option<u32>,
        format_version: Option<IgnoredAny>,
        planned_values: Option<IgnoredAny>,
        resource_changes: Option<IgnoredAny>,
        encrypted_data: Option<IgnoredAny>,
    }
    let refuse = |why: &str| Err(Error::invalid(format!("{why}; use the output of `terraform state pull`")));
    match serde_json::from_str::<Outline>(compact).ok().filter(|_| compact.starts_with('{')) {
        Some(Outline { encrypted_data: Some(_), .. }) => refuse("the state is encrypted"),
        Some(Outline { planned_values: Some(_), .. } | Outline { resource_changes: Some(_), .. }) => {
            refuse("this is a plan, not a state")
        }
        Some(Outline { version: Some(4), .. } | Outline { format_version: Some(_), .. }) => Ok(()),
        Some(Outline { version: Some(version), .. }) => {
            refuse(&format!("the state has version {version}, and runtask reads version 4"))
        }
        _ => refuse("this is not a state: it has no version"),
    }
}
