//! tokio-postgres.

use super::{postgres_url, unique_name};
use crate::{MS, numbered, on_each_runtime, spawn_many};
use bytes::Bytes;
use futures_util::{SinkExt, TryStreamExt};
use std::pin::pin;
use std::sync::Arc;
use tokio::time::sleep;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, NoTls};

async fn connect() -> Arc<Client> {
    let (client, connection) = tokio_postgres::connect(&postgres_url(), NoTls).await.unwrap();
    tokio::spawn(connection);
    Arc::new(client)
}

async fn double(client: &Client, number: u32) {
    let row = client.query_one("SELECT 2 * $1::int8", &[&i64::from(number)]).await.unwrap();
    assert_eq!(row.get::<_, i64>(0), i64::from(2 * number));
}

/// Starts a query that lasts an hour, and gives its server process once that runs it.
async fn start_sleeping(
    client: &Arc<Client>,
) -> (i32, tokio::task::JoinHandle<tokio_postgres::Error>) {
    let pid: i32 = client.query_one("SELECT pg_backend_pid()", &[]).await.unwrap().get(0);
    let (client, watcher) = (Arc::clone(client), connect().await);
    let query = async move { client.batch_execute("SELECT pg_sleep(3600)").await.unwrap_err() };
    let query = tokio::spawn(query);
    let sleepers = "SELECT FROM pg_stat_activity WHERE pid = $1 AND wait_event = 'PgSleep'";
    while watcher.query(sleepers, &[&pid]).await.unwrap().is_empty() {
        sleep(MS).await;
    }
    (pid, query)
}

#[test]
fn many_tasks_pipeline_queries_on_one_connection() {
    on_each_runtime(|| async {
        let client = connect().await;
        let tasks = spawn_many(32, |task| {
            let client = Arc::clone(&client);
            async move {
                for turn in 0..10 {
                    double(&client, task * 10 + turn).await;
                }
            }
        });
        tasks.join_all().await;
    });
}

#[test]
fn a_large_copy_comes_back_the_same() {
    on_each_runtime(|| async {
        let (client, table, text) = (connect().await, unique_name(), numbered(7, 100_000));
        client.batch_execute(&format!("CREATE TEMP TABLE {table} (line text)")).await.unwrap();
        let mut sink = pin!(client.copy_in(&format!("COPY {table} FROM STDIN")).await.unwrap());
        sink.send(Bytes::from(text.clone())).await.unwrap();
        assert_eq!(sink.finish().await.unwrap(), 100_000);
        let rows = client.copy_out(&format!("COPY {table} TO STDOUT")).await.unwrap();
        assert!(rows.try_collect::<Vec<_>>().await.unwrap().concat() == text.as_bytes());
    });
}

#[test]
fn a_connection_goes_on_after_a_query_is_cancelled_or_abandoned() {
    on_each_runtime(|| async {
        let client = connect().await;
        let (_, query) = start_sleeping(&client).await;
        client.cancel_token().cancel_query(NoTls).await.unwrap();
        assert_eq!(query.await.unwrap().code(), Some(&SqlState::QUERY_CANCELED));

        let client = connect().await;
        let (_, query) = start_sleeping(&client).await;
        query.abort();
        assert!(query.await.unwrap_err().is_cancelled());
        client.cancel_token().cancel_query(NoTls).await.unwrap();
        // A cancellation may be signalled twice, and so hit the next query too.
        while let Err(error) = client.batch_execute("SELECT pg_sleep(0.05)").await {
            assert_eq!(error.code(), Some(&SqlState::QUERY_CANCELED));
        }
        double(&client, 21).await;
    });
}

#[test]
fn a_query_fails_when_the_server_ends_its_connection() {
    on_each_runtime(|| async {
        let (pid, query) = start_sleeping(&connect().await).await;
        connect().await.execute("SELECT pg_terminate_backend($1)", &[&pid]).await.unwrap();
        let error = query.await.unwrap();
        assert!(error.is_closed() || error.code() == Some(&SqlState::ADMIN_SHUTDOWN), "{error:?}");
    });
}
