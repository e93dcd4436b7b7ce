//! A statement with `?` for each parameter, and its spelling for each database.

use std::fmt::Write;

use super::column::Param;

/// The values, as parameters.
macro_rules! params {
    ($($value:expr),* $(,)?) => {{
        #[allow(unused_imports)]
        use $crate::store::Bind as _;
        vec![$($value.param()),*]
    }};
}

/// `sql!("SELECT … WHERE id = ?", id)`. The text is a constant, so users' text can only be a parameter.
macro_rules! sql {
    ($text:expr $(, $value:expr)* $(,)?) => {
        $crate::store::Sql::new($text, params![$($value),*])
    };
}

#[derive(Debug, Clone)]
pub(crate) struct Sql {
    pub(super) text: String,
    pub(super) params: Vec<Param>,
    locks: bool,
}

impl Sql {
    pub(crate) fn new(text: &'static str, params: Vec<Param>) -> Self {
        Self { text: text.to_owned(), params, locks: false }
    }

    /// For text that is made from the schema's own names.
    pub(super) fn generated(text: String) -> Self {
        Self { text, params: Vec::new(), locks: false }
    }

    pub(crate) fn then(mut self, more: Self) -> Self {
        self.text.push(' ');
        self.text.push_str(&more.text);
        self.params.extend(more.params);
        self
    }

    /// In parentheses.
    pub(crate) fn nested(self) -> Self {
        Self { text: format!("({})", self.text), ..self }
    }

    /// Adds a condition, if there is one, to a statement that ends in a `WHERE` clause.
    pub(crate) fn and(self, condition: impl Into<Option<Self>>) -> Self {
        match condition.into() {
            Some(condition) => self.then(sql!("AND")).then(condition.nested()),
            None => self,
        }
    }

    /// Keeps other transactions from changing the selected rows. On SQLite a transaction is alone anyway.
    pub(super) fn locking(self) -> Self {
        Self { locks: true, ..self }
    }

    pub(super) fn for_sqlite(mut self) -> (String, Vec<Param>) {
        // SQLite's planner looks at the value of a bare parameter here, and then prepares the statement anew at each use.
        self.text = self.text.replace("= ?", "= +?").replace("LIMIT ?", "LIMIT +?");
        if !self.params.iter().any(|param| matches!(param, Param::List(_) | Param::IntList(_))) {
            return (self.text, self.params);
        }
        let mut pieces = self.text.split('?');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        let mut flat = Vec::new();
        for (param, piece) in self.params.into_iter().zip(pieces) {
            let list: Vec<_> = match param {
                Param::List(values) => values.into_iter().map(|value| Param::Text(Some(value))).collect(),
                Param::IntList(values) => values.into_iter().map(|value| Param::Int(Some(value))).collect(),
                single => {
                    text.extend(["?", piece]);
                    flat.push(single);
                    continue;
                }
            };
            // Padded with nulls to a power of two, so that few statements need preparing.
            let size = list.len().next_power_of_two();
            text.push_str(&placeholders(size));
            flat.extend(list.into_iter().chain(std::iter::repeat(Param::Int(None))).take(size));
            text.push_str(piece);
        }
        (text, flat)
    }

    pub(super) fn for_postgres(mut self) -> (String, Vec<Param>) {
        let mut pieces = self.text.split('?');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for ((number, param), piece) in (1..).zip(&mut self.params).zip(pieces) {
            let _ = match (&mut *param, text.strip_suffix("IN ")) {
                // For a list that is shorter than it expects, PostgreSQL plans the statement anew at each use.
                (Param::List(values), Some(before)) if values.len() == 1 => {
                    *param = Param::Text(values.pop());
                    text.truncate(before.len());
                    write!(text, "= ${number}{piece}")
                }
                (Param::List(_) | Param::IntList(_), Some(before)) => {
                    text.truncate(before.len());
                    write!(text, "= ANY(${number}){piece}")
                }
                _ => write!(text, "${number}{piece}"),
            };
        }
        if self.locks {
            text.push_str(" FOR NO KEY UPDATE");
        }
        (text, self.params)
    }
}

/// `(?,?,?)`
pub(super) fn placeholders(count: usize) -> String {
    format!("({})", vec!["?"; count].join(","))
}
