//! What a scanner's log says of its scan. Trivy and Checkov log what they could not check, leave it out of their
//! reports, and exit 0.

/// Errors after which every check has still run.
const HARMLESS_ERRORS: [&str; 2] = ["Falling back to embedded checks", "while uploading scan results"];

/// What is logged below the level of an error, although a check or a resource was left out.
const GAPS: [&str; 7] = [
    "Failed to run check",
    "Failed to parse check",
    "is missing required fields",
    "has an invalid 'definition' block",
    "Graph components were not initialized",
    "tf plan resource address should not be empty",
    "Detected config files\tnum=0",
];

/// How lines outside any log start: Python's and Go's crashes, Conftest's error, and its summary of no rules.
const CRASHES: [&str; 4] = [TRACEBACK, "panic: ", "Error: running test", "0 tests, 0 passed"];
const TRACEBACK: &str = "Traceback (most recent call last):";

#[derive(Default)]
pub(crate) struct Log {
    /// The first line which says that something was not checked.
    pub(crate) gap: Option<String>,
    /// Trivy logs on every scan, unless it was silenced.
    pub(crate) has_trivys_lines: bool,
    /// Some of the output is not a log's.
    pub(crate) has_other_lines: bool,
}

impl Log {
    pub(crate) fn read(streams: [&str; 2]) -> Self {
        let mut log = Self::default();
        for stream in streams.map(console::strip_ansi_codes) {
            // A traceback below one of Checkov's lines is a part of that line.
            let mut is_below_checkovs = false;
            for line in stream.lines().filter(|line| !line.trim().is_empty()) {
                let (of_trivy, of_checkov) = (trivys(line), checkovs(line));
                let gap = match of_trivy.or(of_checkov) {
                    Some((level, message)) => {
                        log.has_trivys_lines |= of_trivy.is_some();
                        is_below_checkovs = of_checkov.is_some();
                        let has_any = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));
                        let is_error = matches!(level, "ERROR" | "FATAL" | "CRITI") && !has_any(&HARMLESS_ERRORS);
                        (is_error || has_any(&GAPS)).then_some(message)
                    }
                    None if is_below_checkovs && line == TRACEBACK => None,
                    None => {
                        log.has_other_lines = true;
                        CRASHES.iter().any(|start| line.starts_with(start)).then_some(line)
                    }
                };
                log.gap = log.gap.or_else(|| gap.map(|gap| gap.trim().replace('\t', " ")));
            }
        }
        log
    }
}

fn is_date(word: &str) -> bool {
    matches!(word.as_bytes(), [b'2', b'0', _, _, b'-', _, _, b'-', _, _, ..])
}

/// The level and message of `2030-01-31T10:00:00Z<tab>ERROR<tab>message`.
fn trivys(line: &str) -> Option<(&str, &str)> {
    let (time, rest) = line.split_once('\t')?;
    rest.split_once('\t').filter(|_| is_date(time) && !time.contains(' '))
}

/// The same of `2030-01-31 10:00:00,000 [MainThread  ] [ERROR]  message`.
fn checkovs(line: &str) -> Option<(&str, &str)> {
    line.split_once("] [").filter(|_| is_date(line))?.1.split_once(']')
}
