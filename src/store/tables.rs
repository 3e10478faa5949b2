//! Copying every row from one database to another, of either kind.

use futures_util::TryStreamExt;
use sqlx::{AnyConnection, AssertSqlSafe, Row};

use super::database::placeholders;
use super::{Database, Result};

/// Each comes after those that it refers to.
const TABLES: [&str; 6] = ["installation", "api_keys", "jobs", "files", "holds", "waits"];

pub(super) struct Table {
    name: &'static str,
    /// Names and declared types. PostgreSQL wants even a null to have the right one.
    columns: Vec<(String, String)>,
}

impl Database {
    /// The tables that this SQLite database has at its schema's version.
    pub(super) async fn tables(&self) -> Result<Vec<Table>> {
        let mut tables = Vec::new();
        for name in TABLES {
            let describe = sqlx::query_as("SELECT name, type FROM pragma_table_info($1)").bind(name);
            tables.push(Table { name, columns: describe.fetch_all(&self.readers).await? });
        }
        tables.retain(|table| !table.columns.is_empty());
        Ok(tables)
    }

    /// Makes `tables` hold what they hold in `source` at one moment, in one transaction. Nodes that work on
    /// `source` are not held up. Jobs that were running are queued, as their workers do not come along.
    pub(super) async fn replace_with(&self, source: &Self, tables: &[Table]) -> Result<()> {
        const SNAPSHOT: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
        let mut from = source.readers.begin_with(if source.is_shared() { SNAPSHOT } else { "BEGIN" }).await?;
        let mut to = self.begin().await?;
        for (database, transaction) in [(source, &mut from), (self, &mut to)] {
            if database.is_shared() {
                for limit in ["statement_timeout", "idle_in_transaction_session_timeout"] {
                    sqlx::query(AssertSqlSafe(format!("SET LOCAL {limit} = 0")))
                        .execute(&mut **transaction)
                        .await?;
                }
            }
        }
        for table in tables.iter().rev() {
            sqlx::query(AssertSqlSafe(format!("DELETE FROM {}", table.name))).execute(&mut *to).await?;
        }
        for table in tables {
            table.copy(&mut from, &mut to).await?;
        }
        let requeue =
            format!("UPDATE jobs SET {}, stage = 'queued' WHERE status = 'running'", super::leases::REQUEUE);
        sqlx::query(AssertSqlSafe(requeue)).execute(&mut *to).await?;
        from.rollback().await?;
        Ok(to.commit().await?)
    }
}

impl Table {
    async fn copy(&self, from: &mut AnyConnection, to: &mut AnyConnection) -> Result<()> {
        let names: Vec<_> =
            self.columns.iter().map(|(name, _)| format!("\"{}\"", name.replace('"', "\"\""))).collect();
        let table = self.name;
        let values = placeholders(1, names.len());
        let names = names.join(", ");
        let insert = format!("INSERT INTO {table} ({names}) VALUES ({values})");
        let mut rows = sqlx::query(AssertSqlSafe(format!("SELECT {names} FROM {table}"))).fetch(from);
        while let Some(row) = rows.try_next().await? {
            let mut query = sqlx::query(AssertSqlSafe(insert.as_str()));
            for (index, (_, kind)) in self.columns.iter().enumerate() {
                query = match kind.as_str() {
                    "BIGINT" => query.bind(row.try_get::<Option<i64>, _>(index)?),
                    "DOUBLE PRECISION" => query.bind(row.try_get::<Option<f64>, _>(index)?),
                    _ => query.bind(row.try_get::<Option<String>, _>(index)?),
                };
            }
            query.execute(&mut *to).await?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn no_table_is_left_out_of_a_backup() {
        let folder = tempfile::tempdir().unwrap();
        let database = Database::open(None, folder.path()).await.unwrap();
        let list = "SELECT name FROM sqlite_master WHERE type = 'table' AND name <> '_sqlx_migrations'";
        for name in sqlx::query_scalar::<_, String>(list).fetch_all(&database.readers).await.unwrap() {
            assert!(TABLES.contains(&name.as_str()), "{name}");
        }
    }
}
