//! Many rows of several tables, in few round trips and with few statements to prepare.

use runtask_machine::{Error, Result};
use sqlx::postgres::PgArguments;
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Postgres};

use crate::store::column::Param;
use crate::store::sql::placeholders;

/// The row counts that a SQLite insert is prepared for. Few sizes keep its statement cache small, so rows are padded
/// to the next of them.
const INSERT_SIZES: [usize; 9] = [1, 2, 3, 4, 6, 10, 16, 28, MOST_ROWS];
const MOST_ROWS: usize = 48;

/// Each mix of tables and sizes is prepared anew, and the mixes of more rows than this are too many to keep.
const ROWS_SENT_TOGETHER: usize = 12;

pub(super) type PostgresQuery = Query<'static, Postgres, PgArguments>;

pub(super) struct Insert {
    pub(super) head: String,
    /// At least one.
    pub(super) rows: Vec<Vec<Param>>,
    pub(super) tail: &'static str,
}

impl Insert {
    fn width(&self) -> usize {
        self.rows.first().map_or(0, Vec::len)
    }
}

/// For each round trip: how many statements it has, their text, and their parameters.
pub(super) fn for_sqlite(inserts: Vec<Insert>) -> Vec<(u64, String, Vec<Param>)> {
    let is_small = inserts.iter().map(|insert| insert.rows.len()).sum::<usize>() <= ROWS_SENT_TOGETHER;
    let mut trips = Vec::<(u64, String, Vec<Param>)>::new();
    for insert in inserts {
        let (width, Insert { head, rows, tail }) = (insert.width(), insert);
        let (row, mut rows) = (placeholders(width), rows.into_iter());
        while rows.len() > 0 {
            let size = INSERT_SIZES.into_iter().find(|size| *size >= rows.len()).unwrap_or(MOST_ROWS);
            let (values, filled) = (vec![row.as_str(); size].join(","), rows.len().min(size));
            let mut params = Vec::with_capacity(size * width + 1);
            rows.by_ref().take(size).for_each(|row| params.extend(row));
            let text = if size == 1 {
                format!("{head} VALUES {values} {tail};")
            } else {
                params.resize(size * width, Param::Int(None));
                params.push(Param::Int(Some(filled as i64)));
                // For the `+`, see `Sql::for_sqlite`.
                format!("{head} SELECT * FROM (VALUES {values}) LIMIT +? {tail};")
            };
            match trips.last_mut().filter(|_| is_small) {
                Some((count, all, all_params)) => {
                    *count += 1;
                    *all += &text;
                    all_params.extend(params);
                }
                None => trips.push((1, text, params)),
            }
        }
    }
    trips
}

/// One statement. References between its rows are checked at its end, so their order does not matter.
pub(super) fn for_postgres(inserts: Vec<Insert>) -> Result<PostgresQuery> {
    let mut numbers = 1..;
    let parts = inserts.iter().enumerate().map(|(index, insert)| {
        let arrays: Vec<_> = numbers.by_ref().take(insert.width()).map(|number| format!("${number}")).collect();
        format!("part{index} AS ({} SELECT * FROM unnest({}) {})", insert.head, arrays.join(","), insert.tail)
    });
    let text = format!("WITH {} SELECT", parts.collect::<Vec<_>>().join(", "));
    inserts.into_iter().try_fold(sqlx::query(AssertSqlSafe(text)), |query, insert| bind_columns(query, insert.rows))
}

/// Binds one array for each column, so that one prepared statement serves any number of rows.
fn bind_columns(mut query: PostgresQuery, rows: Vec<Vec<Param>>) -> Result<PostgresQuery> {
    let mut rows: Vec<_> = rows.into_iter().map(|row| row.into_iter().peekable()).collect();
    macro_rules! array {
        ($variant:path) => {{
            let column = rows.iter_mut().map(|row| match row.next() {
                Some($variant(value)) => Ok(value),
                _ => Err(Error::internal("the rows of an insert differ in shape")),
            });
            query.bind(column.collect::<Result<Vec<_>>>()?)
        }};
    }
    while let Some(first) = rows.first_mut().and_then(|row| row.peek()) {
        query = match first {
            Param::Bool(_) => array!(Param::Bool),
            Param::Int(_) | Param::IntList(_) => array!(Param::Int),
            Param::Text(_) | Param::List(_) => array!(Param::Text),
            Param::Bytes(_) => array!(Param::Bytes),
        };
    }
    Ok(query)
}

#[cfg(test)]
mod tests {
    use sqlx::sqlite::SqlitePoolOptions;

    use super::MOST_ROWS;
    use crate::store::connection::{Connection, Handle, Transaction};

    #[tokio::test]
    async fn any_number_of_rows_reaches_sqlite_in_order_and_without_its_padding() {
        let pool = SqlitePoolOptions::new().max_connections(1).connect("sqlite::memory:").await.unwrap();
        for count in 1..=2 * MOST_ROWS as i64 + 1 {
            let mut tx = Transaction(Connection::new(Handle::Sqlite(pool.begin().await.unwrap()), Default::default()));
            tx.execute(sql!("CREATE TABLE t (sequence INTEGER PRIMARY KEY, id BIGINT UNIQUE, word TEXT)"))
                .await
                .unwrap();
            let rows = |from: i64, word: &str| (from..count).rev().map(|id| params![id, word.to_owned()]).collect();
            tx.hold_inserts();
            tx.insert("INSERT INTO t (id, word)", rows(0, "007"), "").await.unwrap();
            let replace = "ON CONFLICT (id) DO UPDATE SET word = excluded.word";
            tx.insert("INSERT INTO t (id, word)", rows(2, "new"), replace).await.unwrap();
            let read = |row: &crate::store::Row| Ok((row.get::<i64>("id")?, row.get::<String>("word")?));
            let stored = tx.list(sql!("SELECT id, word FROM t ORDER BY sequence"), read).await.unwrap();
            let expected = (0..count).rev().map(|id| (id, if id < 2 { "007" } else { "new" }.to_owned()));
            assert_eq!(stored, expected.collect::<Vec<_>>());
        }
    }
}
