//! Writes records as RFC 4180 CSV that no spreadsheet runs.

use runtask_machine::{Error, Result};

use super::record::COLUMNS;
use super::record::Record;

pub(super) fn write(records: impl Iterator<Item = Record>, has_bom: bool) -> Result<Vec<u8>> {
    let failed = |error: &dyn std::fmt::Display| Error::internal(format!("cannot write CSV: {error}"));
    let start = if has_bom { "\u{feff}".into() } else { Vec::new() };
    let mut writer = csv::WriterBuilder::new().terminator(csv::Terminator::CRLF).from_writer(start);
    writer.write_record(COLUMNS).map_err(|error| failed(&error))?;
    for record in records {
        writer.write_record(record.cells().map(inert)).map_err(|error| failed(&error))?;
    }
    writer.into_inner().map_err(|error| failed(&error))
}

fn starts_formula(c: char) -> bool {
    matches!(c, '=' | '+' | '-' | '@' | '＝' | '＋' | '－' | '＠')
}

/// Puts `'` wherever a formula could start: at the start of the cell, and where a spreadsheet that
/// expects semicolons or tabs would start another.
fn inert(cell: &str) -> String {
    let is_skipped = |c: char| c.is_whitespace() || c.is_control() || c == '"';
    let mut output = String::with_capacity(cell.len() + 1);
    if cell.starts_with(['\t', '\r', '\n']) || cell.trim_start_matches(is_skipped).starts_with(starts_formula) {
        output.push('\'');
    }
    for (at, c) in cell.char_indices() {
        output.push(c);
        let rest = &cell[at + c.len_utf8()..];
        // A dash and a space start an item of a list, not a formula.
        if matches!(c, ';' | '\t' | '\r' | '\n')
            && rest.trim_start_matches('"').starts_with(starts_formula)
            && !rest.starts_with("- ")
        {
            output.push('\'');
        }
    }
    output
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_formula_is_defused_and_ordinary_text_is_not_touched() {
        let cases = [
            ("=1+1", "'=1+1"),
            ("+1", "'+1"),
            ("-1", "'-1"),
            ("@SUM(A1)", "'@SUM(A1)"),
            ("  =1", "'  =1"),
            ("\tx", "'\tx"),
            ("a;=1", "a;'=1"),
        ];
        for (cell, written) in cases {
            assert_eq!(inert(cell), written);
        }
        for cell in ["a=1; b=-2", "ci@example.com", "done:\n- one\n- two", ""] {
            assert_eq!(inert(cell), cell);
        }
    }

    proptest! {
        #![proptest_config(crate::arbitrary::seeded())]

        #[test]
        fn any_text_reads_back_as_one_cell_that_is_no_formula(text in "[=+@,;\"\r\n\t aé-]{0,12}") {
            let written = write([Record { reason: text.clone(), ..Record::default() }].into_iter(), false).unwrap();
            let rows: Vec<_> = csv::Reader::from_reader(&written[..]).records().map(Result::unwrap).collect();
            prop_assert_eq!((rows.len(), rows[0].len()), (1, COLUMNS.len()));
            prop_assert!(!rows[0][8].trim_start().starts_with(['=', '+', '-', '@']));
            prop_assert_eq!(rows[0][8].replace('\'', ""), text);
        }
    }
}
