//! Shares the user's Terraform arguments out between `plan` and the `apply` of a saved plan, which refuses most.

use std::ffi::OsString;

use anyhow::{Result, bail};

const FOR_BOTH: [&str; 4] = ["lock", "no-color", "compact-warnings", "json"];
const FOR_BOTH_WITH_VALUE: [&str; 5] = ["lock-timeout", "parallelism", "state", "state-out", "backup"];

#[derive(Default)]
pub(super) struct Arguments {
    /// Before the subcommand.
    pub(super) global: Vec<OsString>,
    pub(super) plan: Vec<OsString>,
    pub(super) apply: Vec<OsString>,
    pub(super) auto_approve: bool,
}

impl Arguments {
    pub(super) fn read(words: &[OsString]) -> Result<Self> {
        let (mut read, mut words) = (Self::default(), words.iter());
        while let Some(word) = words.next() {
            let text = word.to_string_lossy();
            let option = text.strip_prefix('-').map_or("", |option| option.trim_start_matches('-'));
            let (name, value) = option.split_once('=').map_or((option, None), |(name, value)| (name, Some(value)));
            match name {
                "chdir" => read.global.push(word.clone()),
                "auto-approve" => read.auto_approve = matches!(value, None | Some("true")),
                "out" => bail!(
                    "-out cannot be given: runtask keeps the plan file, so that what is applied is what was checked"
                ),
                "detailed-exitcode" => bail!("-detailed-exitcode cannot be given: the exit code is the verdict"),
                _ if FOR_BOTH.contains(&name) || FOR_BOTH_WITH_VALUE.contains(&name) => {
                    let next = if value.is_none() && FOR_BOTH_WITH_VALUE.contains(&name) { words.next() } else { None };
                    for list in [&mut read.plan, &mut read.apply] {
                        list.extend([Some(word), next].into_iter().flatten().cloned());
                    }
                }
                _ => read.plan.push(word.clone()),
            }
        }
        Ok(read)
    }
}
