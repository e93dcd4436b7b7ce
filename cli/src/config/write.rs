//! Writes `runtask.toml`, without what is at its default.

use anyhow::Result;
use runtask_wire::{Config, RunTaskSpec, WorkflowSpec, WorkspaceSpec};
use toml::{Table, Value};

const HEADER: &str = "\
# Secrets are not exported. `has_hmac_key = true` keeps the key that the server has. To set one, or to apply this
# file elsewhere, name its variable: `hmac_key_env = \"SCANNER_HMAC_KEY\"`. The same goes for `notification_url_env`.";

pub(super) fn to_toml(config: &Config) -> Result<String> {
    let mut document = Table::try_from(config)?;
    let defaults = [
        ("run_tasks", Table::try_from(RunTaskSpec::default())?),
        ("workspaces", Table::try_from(WorkspaceSpec::default())?),
        ("workflows", Table::try_from(WorkflowSpec::default())?),
    ];
    for (section, defaults) in defaults {
        let records = document.get_mut(section).and_then(Value::as_table_mut).into_iter().flat_map(Table::iter_mut);
        for fields in records.filter_map(|(_, record)| record.as_table_mut()) {
            fields.retain(|key, value| defaults.get(key) != Some(value));
        }
    }
    document.retain(|_, records| records.as_table().is_none_or(|records| !records.is_empty()));
    Ok(format!("{HEADER}\n\n{document}"))
}
