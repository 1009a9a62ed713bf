//! sqlx and its pool.

use super::{postgres_url, unique_name};
use crate::{Gate, MS, on_each_runtime, spawn_many};
use futures_util::TryStreamExt;
use sqlx::postgres::{PgListener, PgPoolOptions};
use sqlx::{PgPool, query, query_scalar};

async fn pool(size: u32) -> PgPool {
    PgPoolOptions::new().max_connections(size).connect(&postgres_url()).await.unwrap()
}

#[test]
fn transactions_share_a_small_pool_and_a_cancelled_one_is_rolled_back() {
    on_each_runtime(|| async {
        let (pool, table, gate) = (pool(3).await, unique_name(), Gate::new());
        query(&format!("CREATE TABLE {table} AS SELECT 0 AS total")).execute(&pool).await.unwrap();
        let add = |amount: i32| {
            let (pool, gate) = (pool.clone(), gate.clone());
            let update = format!("UPDATE {table} SET total = total + $1");
            async move {
                let mut transaction = pool.begin().await.unwrap();
                query(&update).bind(amount).execute(&mut *transaction).await.unwrap();
                gate.pass().await;
                transaction.commit().await.unwrap();
            }
        };
        let doomed = tokio::spawn(add(1000));
        gate.arrivals(1).await;
        let others = spawn_many(40, |_| add(1));
        doomed.abort();
        gate.departures(1).await;
        gate.open();
        others.join_all().await;
        let total = format!("SELECT total FROM {table}");
        assert_eq!(query_scalar::<_, i32>(&total).fetch_one(&pool).await.unwrap(), 40);
        pool.close().await;
    });
}

#[test]
fn a_wait_for_a_full_pool_can_time_out_and_loses_no_connection() {
    on_each_runtime(|| async {
        let pool = pool(1).await;
        let held = pool.acquire().await.unwrap();
        let waits = spawn_many(8, |_| {
            let acquire = pool.acquire();
            async { tokio::time::timeout(MS * 10, acquire).await.is_err() }
        });
        assert_eq!(waits.join_all().await, [true; 8]);
        drop(held);
        assert_eq!(query_scalar::<_, i32>("SELECT 1").fetch_one(&pool).await.unwrap(), 1);
    });
}

#[test]
fn a_long_result_streams_and_can_be_dropped_half_read() {
    on_each_runtime(|| async {
        let pool = pool(1).await;
        let numbers = || query_scalar::<_, i32>("SELECT generate_series(1, 20000)");
        assert_eq!(numbers().fetch(&pool).try_next().await.unwrap(), Some(1));
        assert!(numbers().fetch_all(&pool).await.unwrap().into_iter().eq(1..=20_000));
    });
}

#[test]
fn a_listener_hears_a_notification() {
    on_each_runtime(|| async {
        let (pool, channel) = (pool(2).await, unique_name());
        let mut listener = PgListener::connect_with(&pool).await.unwrap();
        listener.listen(&channel).await.unwrap();
        let heard = tokio::spawn(async move { listener.recv().await.unwrap() });
        query("SELECT pg_notify($1, 'news')").bind(channel).execute(&pool).await.unwrap();
        assert_eq!(heard.await.unwrap().payload(), "news");
    });
}
