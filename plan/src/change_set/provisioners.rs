//! The provisioners of a `removed` block, as lines for people.

use super::Change;
use crate::lines::{NOT_SHOWN, counted};
use crate::{Kind, Line, Style, visible};

const UNSEEN: &str = "A `removed` block may run a provisioner for it. That cannot be seen without the binary plan.";

impl Change {
    /// They go before its differences. Each line of a value is cut to `width` characters, and says by how many.
    pub fn provisioner_lines(&self, width: usize) -> Vec<Line> {
        let line = |depth, spans| Line { depth, kind: Kind::Unchanged, spans };
        let value = |name: &str, text: &str| {
            let (kept, cut) = text.split_at(text.char_indices().nth(width).map_or(text.len(), |(at, _)| at));
            let note = (!cut.is_empty()).then(|| {
                (Style::Warning, format!(" … {} {NOT_SHOWN}", counted(cut.chars().count(), "more character")))
            });
            [(Style::Plain, format!("{name}{}", visible(kept)))].into_iter().chain(note).collect()
        };
        let mut lines = Vec::new();
        if self.has_unseen_provisioners {
            lines.push(line(0, vec![(Style::Note, UNSEEN.to_owned())]));
        }
        for provisioner in self.removed_provisioners.iter() {
            let heading = format!("Its `removed` block runs the provisioner {}:", visible(&provisioner.kind));
            lines.push(line(0, vec![(Style::Warning, heading)]));
            for (name, text) in &provisioner.arguments {
                let mut texts = text.split('\n');
                lines.push(line(1, value(&format!("{} = ", visible(name)), texts.next().unwrap_or_default())));
                // With a margin, so that no line of a script can pass for an argument or an attribute.
                lines.extend(texts.map(|text| line(2, value("| ", text))));
            }
        }
        lines
    }

    /// About how much text its provisioners have.
    pub(super) fn provisioner_bytes(&self) -> usize {
        self.provisioner_texts().map(|text| text.len() + 4).sum()
    }

    pub(super) fn provisioner_texts(&self) -> impl Iterator<Item = &String> {
        self.removed_provisioners.iter().flat_map(|provisioner| {
            provisioner.arguments.iter().flat_map(|(name, value)| [name, value]).chain([&provisioner.kind])
        })
    }
}
