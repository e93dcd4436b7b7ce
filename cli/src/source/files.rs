//! Finds which files a configuration reads, by evaluating it.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Result, ensure};
use aws_lc_rs::digest::{SHA256, digest};
use runtask_plan::{MAX_BYTES, Plan, ReadFiles};
use runtask_source::{Files, Input};

use super::archive::{Archive, field};
use super::{templates, warn};

/// Enough for the evaluator's limit of depth, in a build that is not optimised.
const STACK_BYTES: usize = 64 << 20;
/// `fileset` looks at no more files and folders than this, which also ends a loop of links.
const MAX_LISTED: usize = 200_000;

/// None if the source's digest covers all that the configuration reads. `directory` is the root module's.
pub(super) fn find(archive: &Archive, plan: &Plan, is_targeted: bool, directory: &Path) -> Option<ReadFiles> {
    let reads_more = |source: &[u8]| calls(&String::from_utf8_lossy(source)).any(|name| name != templates::FUNCTION);
    let are_plain = |templates: BTreeMap<_, Vec<_>>| !templates.values().any(|template| reads_more(template));
    if !archive.configuration().any(|(.., source)| reads_more(source))
        && templates::read(archive, directory).is_ok_and(are_plain)
    {
        return None;
    }
    let workspace = archive.plan().and_then(|plan| Ok(plan.message(field::BACKEND)?.text(field::WORKSPACE_OF_BACKEND)));
    let files = &Folder(directory);
    let (is_root, is_as_planned) = compare(archive, files);
    let outline = || {
        runtask_source::outline(&Input {
            archive: &archive.sources,
            plan,
            workspace: workspace.unwrap_or_default(),
            is_targeted,
            files,
        })
    };
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
    let evaluate = || std::thread::scope(|scope| thread.spawn_scoped(scope, outline).ok()?.join().ok());
    // A checkout of a later commit still tells which files have changed.
    let outlined = is_root.then(evaluate).flatten().unwrap_or_default();
    let evaluated_digest = outlined.digest.filter(|_| is_as_planned);
    if evaluated_digest.is_none() {
        let why = match is_as_planned {
            true => outlined.notes.first().cloned().unwrap_or("a part of it is not understood".to_owned()),
            false => format!("{} does not have the configuration that was planned", directory.display()),
        };
        warn(&format!(
            "an approval may not carry over, and not every file that the configuration reads is checked: {why}"
        ));
    }
    Some(ReadFiles { digests: outlined.files, evaluated_digest })
}

/// The digests of the templates that the source's digest covers.
pub(super) fn of_templates(archive: &Archive, directory: &Path) -> BTreeMap<String, String> {
    let templates = templates::read(archive, directory).into_iter().flatten();
    templates.map(|(path, content)| (path, hex::encode(digest(&SHA256, &content)))).collect()
}

/// Fails if one of the files that have these `digests` is not as it was.
pub(crate) fn check_unchanged(digests: &BTreeMap<String, String>, directory: &Path) -> Result<()> {
    let changed = runtask_source::changed_files(digests, &Folder(directory)).join(", ");
    ensure!(changed.is_empty(), "{changed} changed after the plan was made, and would be read again at apply");
    Ok(())
}

/// The functions that read files which `source` may call. A comment that names one can count too.
fn calls(source: &str) -> impl Iterator<Item = &str> {
    let names = source.split(|c: char| !c.is_ascii_alphanumeric() && !"_-".contains(c));
    names.filter(|name| runtask_source::reads_files(name)).filter(|name| {
        let rest = &source[name.as_ptr().addr() - source.as_ptr().addr() + name.len()..];
        ["(", "/*", "//", "#"].iter().any(|start| rest.trim_start().starts_with(start))
    })
}

struct Folder<'a>(&'a Path);

impl Files for Folder<'_> {
    fn read(&self, path: &str) -> io::Result<Vec<u8>> {
        let (path, mut content) = (self.0.join(path), Vec::new());
        let found = fs::metadata(&path)?;
        if !found.is_file() || found.len() > MAX_BYTES as u64 {
            return Err(io::ErrorKind::Unsupported.into());
        }
        File::open(path)?.take(MAX_BYTES as u64).read_to_end(&mut content).map(|_| content)
    }

    fn list(&self, folder: &str, depth: usize) -> io::Result<Vec<String>> {
        let (mut found, mut prefixes, mut listed) = (Vec::new(), vec![String::new()], 0);
        while let Some(prefix) = prefixes.pop() {
            for entry in fs::read_dir(self.0.join(folder).join(&prefix))? {
                let entry = entry?;
                listed += 1;
                let name = entry.file_name().into_string().ok().filter(|_| listed <= MAX_LISTED);
                let name = prefix.clone() + &name.ok_or(io::ErrorKind::Unsupported)?;
                match fs::metadata(entry.path()) {
                    Ok(target) if target.is_dir() => {
                        prefixes.extend((name.split('/').count() < depth).then(|| name + "/"))
                    }
                    Ok(target) => found.extend(target.is_file().then_some(name)),
                    // A link that leads nowhere is no file.
                    Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(found)
    }
}

/// Whether the folder has the plan's configuration: any of the root module's files, and all files as they were planned.
/// In another folder a file would read as absent, or as another.
fn compare(archive: &Archive, folder: &Folder<'_>) -> (bool, bool) {
    let directories: HashMap<_, _> = runtask_source::directories(&archive.sources).into_iter().flatten().collect();
    let on_disk = |module: &str, name: &str| folder.read(&format!("{}/{name}", directories.get(module)?)).ok();
    let is_root = archive.configuration().any(|(module, name, _)| module.is_empty() && on_disk(module, name).is_some());
    (
        is_root,
        archive.configuration().all(|(module, name, source)| on_disk(module, name).is_some_and(|it| it == source)),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_call_may_read_a_file() {
        for source in [
            "a = file(\"x\")",
            "a = \"${filemd5 /* of */ (x)}\"",
            "a = core::fileset(x, y)",
            "a = templatefile (x, {})",
        ] {
            assert_eq!(calls(source).count(), 1, "{source}");
        }
        assert_eq!(
            calls("filename = var.file\nprovisioner \"file\" {}\nb = profile(1)\nc = \"files/file/a\"").next(),
            None
        );
    }
}
