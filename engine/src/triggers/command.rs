//! Finds a command in a comment: as a word of its own, outside quotes and code.

use pulldown_cmark::{Event, Parser, Tag, TagEnd};

use crate::ledger::OUR_MARK;

const QUOTING_TAGS: [&str; 6] = ["blockquote", "code", "kbd", "pre", "q", "tt"];

pub(super) fn is_given(comment: &str, command: &str) -> bool {
    if comment.starts_with(OUR_MARK) {
        return false;
    }
    let command = command.trim().to_lowercase();
    own_words(comment).to_lowercase().lines().any(|paragraph| {
        let unquoted = paragraph.split(['"', '“', '”']).step_by(2);
        let mut words = unquoted.flat_map(str::split_whitespace);
        words.any(|word| {
            word == command
                || word.trim_start_matches('(').trim_end_matches(['.', ',', ':', ';', '!', '?', ')']) == command
        })
    })
}

/// What the author says themselves, a line for each block.
fn own_words(comment: &str) -> String {
    let (mut words, mut depth) = (String::new(), 0usize);
    for event in Parser::new(comment) {
        match event {
            Event::Start(Tag::BlockQuote(_) | Tag::CodeBlock(_)) => depth += 1,
            Event::End(TagEnd::BlockQuote(_) | TagEnd::CodeBlock) => depth = depth.saturating_sub(1),
            Event::Html(html) | Event::InlineHtml(html) => {
                for tag in html.to_lowercase().split('<').skip(1).filter_map(|tag| tag.split([' ', '>']).next()) {
                    match tag.strip_prefix('/') {
                        Some(closed) if QUOTING_TAGS.contains(&closed) => depth = depth.saturating_sub(1),
                        None if QUOTING_TAGS.contains(&tag) => depth += 1,
                        _ => {}
                    }
                }
            }
            Event::Text(text) if depth == 0 => words.push_str(&text),
            Event::Code(_) => words.push('`'),
            Event::SoftBreak | Event::HardBreak => words.push(' '),
            Event::Start(Tag::List(_)) | Event::End(TagEnd::Paragraph | TagEnd::Heading(_) | TagEnd::Item) => {
                words.push('\n')
            }
            _ => {}
        }
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_counts_as_a_word_of_its_own() {
        for comment in [
            "@issuetopr",
            "Please, @IssueToPR!",
            "one\r\n@issuetopr two",
            "> quoted\n\n@issuetopr",
            "- **@issuetopr** go",
            "`a` \"b\" @issuetopr",
        ] {
            assert!(is_given(comment, "@issuetopr"), "{comment}");
        }
    }

    #[test]
    fn it_does_not_count_inside_a_word_a_quote_or_code() {
        let comments = [
            "",
            "@issuetoprs",
            "me@issuetopr",
            "@issuetopr-bot",
            "@issuetopr/team",
            "> @issuetopr",
            "- > @issuetopr",
            "`@issuetopr`",
            "``a @issuetopr ` b``",
            "```\n@issuetopr\n```",
            "~~~\n@issuetopr",
            "    @issuetopr",
            "<!-- @issuetopr -->",
            "say <code>so @issuetopr </code>",
            "<blockquote>\n\n@issuetopr\n\n</blockquote>",
            "type \"go @issuetopr now\"",
            "<!-- runtask -->\n\n@issuetopr",
        ];
        for comment in comments {
            assert!(!is_given(comment, "@issuetopr"), "{comment}");
        }
    }
}
