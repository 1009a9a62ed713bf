//! Code on unspool's own API and code on the stand-in share one runtime.

use std::future::pending;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use unspool::cancel::Token;

/// A thread and a task talk over a socket, and each finds the caller's runtime.
async fn converse() {
    let runtime = unspool::Handle::current().unwrap();
    let listener = unspool::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    let thread = unspool::fork(async move {
        let (stream, _) = listener.accept().await.unwrap();
        let byte = tokio::task::spawn_blocking(|| 7).await.unwrap();
        tokio::time::sleep(Duration::from_millis(1)).await;
        stream.write_all(&[byte]).await.unwrap();
        unspool::Handle::from(Handle::current())
    });
    let thread = thread.await;
    let task = tokio::spawn(async move {
        let mut stream = tokio::net::TcpStream::connect(address).await.unwrap();
        unspool::time::sleep(Duration::from_millis(1)).await;
        assert_eq!(stream.read_u8().await.unwrap(), 7);
        stream.shutdown().await.unwrap();
        unspool::fork(async { unspool::Handle::current().unwrap() }).await.await.unwrap()
    });
    assert_eq!(task.await.unwrap(), runtime);
    assert_eq!(thread.await.unwrap(), runtime);
}

#[test]
fn on_a_runtime_of_unspools() {
    unspool::run(converse());
    unspool::block_on(converse());
}

#[tokio::test]
async fn on_a_current_thread_runtime() {
    converse().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_a_multi_thread_runtime() {
    converse().await;
    tokio::spawn(converse()).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn both_read_one_clock() {
    let start = tokio::time::Instant::now();
    unspool::time::sleep(Duration::from_secs(3600)).await;
    assert_eq!(start.elapsed().as_secs(), 3600);
    assert_eq!(unspool::time::now(), tokio::time::Instant::now().into_std());
}

#[tokio::test]
async fn a_token_cancels_a_forked_thread_but_no_spawned_task() {
    let (token, (release, released)) = (Token::new(), oneshot::channel());
    let mut children = None;
    let caller = token.run(async {
        let thread = unspool::fork(pending::<()>()).await;
        let task = tokio::spawn(async { tokio::spawn(released).await.unwrap() });
        children = Some((thread, task));
        token.cancel();
        pending::<()>().await;
    });
    caller.await.unwrap_err();
    let (thread, task) = children.unwrap();
    assert!(thread.await.unwrap_err().is_cancelled());
    release.send("alive").unwrap();
    assert_eq!(task.await.unwrap(), Ok("alive"));
}
