//! Finds the plans below a folder, and the workspace of each.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use reqwest::Method;
use runtask_machine::id::WorkspaceId;
use serde::Deserialize;

use crate::client::Client;
use crate::plan_file::{BINARY_NAME, JSON_NAME, PLAIN_NAME, PlanFile, Planned};
use crate::terminal::count;

/// Of the faults that one error names.
const NAMED: usize = 20;

pub(super) struct Root {
    /// Relative to the folder of all plans, which is itself `.`.
    pub(super) directory: String,
    pub(super) file: PathBuf,
    pub(super) workspace: Workspace,
}

#[derive(Clone, Deserialize)]
pub(super) struct Workspace {
    pub(super) id: WorkspaceId,
    pub(super) name: String,
    working_directory: String,
}

/// `./a//b/` is `a/b`.
fn normal<'a>(parts: impl IntoIterator<Item = &'a str>) -> String {
    let parts: Vec<_> = parts.into_iter().filter(|part| !["", "."].contains(part)).collect();
    if parts.is_empty() { ".".to_owned() } else { parts.join("/") }
}

/// Finds the folders that have a plan, JSON or binary. Links are followed, and what cannot be read is an error: a plan
/// that is passed over would be applied unchecked.
fn walk(folder: &Path, found: &mut BTreeSet<PathBuf>) -> Result<()> {
    let cannot_read = |path: &Path| format!("cannot read {}", path.display());
    for entry in std::fs::read_dir(folder).with_context(|| cannot_read(folder))? {
        let path = entry.with_context(|| cannot_read(folder))?.path();
        let kind = std::fs::metadata(&path).with_context(|| cannot_read(&path))?;
        if path.ends_with(JSON_NAME) || path.ends_with(BINARY_NAME) || (path.ends_with(PLAIN_NAME) && kind.is_file()) {
            ensure!(kind.is_file(), "{} is not a file", path.display());
            found.insert(folder.join(JSON_NAME));
        } else if kind.is_dir() {
            walk(&path, found)?;
        }
    }
    Ok(())
}

impl Root {
    /// A plan is read again when it is sent, so that they are never all in memory.
    pub(super) async fn read(&self) -> Result<Planned> {
        let (file, directory) = (self.file.clone(), PathBuf::from(&self.directory));
        tokio::task::spawn_blocking(move || PlanFile::read_with_binary(&file, &directory).map(PlanFile::into_planned))
            .await?
    }
}

/// Every root, by its directory; or all that is wrong with any.
pub(super) async fn find(client: &Client, folder: &Path) -> Result<Vec<Root>> {
    let mut files = BTreeSet::new();
    walk(folder, &mut files)?;
    ensure!(!files.is_empty(), "there is no {JSON_NAME} below {}", folder.display());
    let workspaces = client.list(client.request(Method::GET, &["workspaces"]), usize::MAX).await;
    let workspaces: Vec<Workspace> = workspaces.context("--plans must list the workspaces to find each plan's")?;
    let workspaces: Vec<_> = workspaces.iter().map(|it| (normal(it.working_directory.split('/')), it)).collect();
    let (mut roots, mut faults) = (Vec::new(), Vec::new());
    for file in files {
        let (json, directory) = (file.clone(), Path::new(".").join(file.strip_prefix(folder)?).with_file_name(""));
        faults.extend(tokio::task::spawn_blocking(move || PlanFile::read_with_binary(&json, &directory).err()).await?);
        match root_of(folder, file, &workspaces) {
            Ok(root) => roots.push(root),
            Err(fault) => faults.push(fault),
        }
    }
    let mut words: Vec<_> = faults.iter().take(NAMED).map(|fault| format!("{fault:#}")).collect();
    words.extend((faults.len() > NAMED).then(|| format!("and {}", count(faults.len() - NAMED, "more fault"))));
    ensure!(faults.is_empty(), "nothing was gated: {}", words.join("; "));
    Ok(roots)
}

fn root_of(folder: &Path, file: PathBuf, workspaces: &[(String, &Workspace)]) -> Result<Root> {
    let relative = file.strip_prefix(folder)?.parent().unwrap_or(Path::new(""));
    let parts: Option<Vec<_>> = relative.iter().map(|part| part.to_str()).collect();
    let directory = normal(parts.with_context(|| format!("{}: its path is not UTF-8", file.display()))?);
    let own: Vec<_> = workspaces.iter().filter(|(own, _)| *own == directory).map(|(_, workspace)| *workspace).collect();
    match own[..] {
        [workspace] => Ok(Root { directory, file, workspace: workspace.clone() }),
        [] => bail!("{}: no workspace has the working_directory `{directory}`", file.display()),
        _ => {
            let names: Vec<_> = own.iter().take(NAMED).map(|workspace| workspace.name.as_str()).collect();
            bail!(
                "{}: several workspaces have the working_directory `{directory}`: {}",
                file.display(),
                names.join(", ")
            )
        }
    }
}
