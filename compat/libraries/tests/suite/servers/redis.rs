//! The redis crate.

use super::{unique_name, url};
use crate::{MS, numbered, on_each_runtime, spawn_many};
use futures_util::StreamExt;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, AsyncTypedCommands, Client};
use tokio::time::sleep;

fn client() -> Client {
    Client::open(url("TEST_REDIS_URL")).unwrap()
}

/// Without the default timeouts, which a busy machine would exceed.
async fn connect() -> MultiplexedConnection {
    let config =
        AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
    client().get_multiplexed_async_connection_with_config(&config).await.unwrap()
}

#[test]
fn many_tasks_share_one_connection() {
    on_each_runtime(|| async {
        let (mut connection, counter) = (connect().await, unique_name());
        let tasks = spawn_many(32, |task| {
            let (mut connection, counter) = (connection.clone(), counter.clone());
            async move {
                let (key, text) = (unique_name(), numbered(task, task * 1000));
                connection.set(&key, &text).await.unwrap();
                for _ in 0..20 {
                    connection.incr(&counter, 1).await.unwrap();
                }
                assert!(connection.get(&key).await.unwrap() == Some(text));
            }
        });
        tasks.join_all().await;
        assert_eq!(connection.get_int(counter).await.unwrap(), Some(640));
    });
}

#[test]
fn the_answer_to_a_cancelled_command_goes_to_no_other() {
    on_each_runtime(|| async {
        let (mut connection, mut other, list) = (connect().await, connect().await, unique_name());
        let id = connection.client_id().await.unwrap();
        let (mut theirs, key) = (connection.clone(), list.clone());
        let blocked = tokio::spawn(async move { theirs.blpop(key, 0.0).await });
        let mut status = redis::cmd("CLIENT");
        status.arg("LIST").arg("ID").arg(id);
        while !status.query_async::<String>(&mut other).await.unwrap().contains("cmd=blpop") {
            sleep(MS).await;
        }
        blocked.abort();
        assert!(blocked.await.unwrap_err().is_cancelled());
        other.rpush(&list, &["taken", "left"]).await.unwrap();
        assert_eq!(connection.lrange(list, 0, -1).await.unwrap(), ["left"]);
    });
}

#[test]
fn subscribers_get_every_message_in_order() {
    on_each_runtime(|| async {
        let (channel, mut subscribers) = (unique_name(), tokio::task::JoinSet::new());
        for _ in 0..4 {
            let mut subscriber = client().get_async_pubsub().await.unwrap();
            subscriber.subscribe(&channel).await.unwrap();
            let numbers = subscriber.into_on_message().map(|it| it.get_payload::<u32>().unwrap());
            subscribers.spawn(numbers.take(100).collect::<Vec<_>>());
        }
        let mut connection = connect().await;
        for number in 0..100 {
            assert_eq!(connection.publish(&channel, number).await.unwrap(), 4);
        }
        assert_eq!(subscribers.join_all().await, vec![Vec::from_iter(0..100); 4]);
    });
}
