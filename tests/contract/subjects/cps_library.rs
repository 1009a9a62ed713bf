//! The libraries' calls in the continuation monad.

use super::sockets::{ANY_PORT, leaving_no_trace};
use super::{Body, HOUR, Stateless, gated, unaided};
use crate::fault::{ensure, equal};
use crate::subject::{Subject, Tie};
use crate::trial::Plan;
use std::net::Shutdown;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use unspool::cps::*;
use unspool::net::{TcpListener, TcpStream};
use unspool::sync::{Mutex, channel};

pub fn all() -> Vec<Subject> {
    let sockets = sockets().into_iter().map(|it| it.tied_to(Tie::Descriptor));
    sockets.chain(others()).collect()
}

fn sockets() -> Vec<Subject> {
    vec![
        unaided("cps::sys_listen", async || Ok(sys_listen(ANY_PORT).await.map(drop)?)),
        Subject::new("cps::sys_connect", async || {
            Plan::once(TcpListener::bind(ANY_PORT).await.unwrap(), async |listener| {
                Ok(sys_connect(listener.local_addr()?).await?.set_reset_on_close(true)?)
            })
        })
        .not_prompt(),
        Subject::new("cps::sys_accept", async || {
            let state = (sys_listen(ANY_PORT).await.unwrap(), OnceLock::new());
            Plan::cancel_safe(state, async |state| Ok(sys_accept(&state.0).await.map(drop)?))
                .trigger(async |state| {
                    let client = TcpStream::connect(state.0.local_addr()?).await?;
                    drop(state.1.set(leaving_no_trace(client)?));
                    Ok(())
                })
        }),
        reading("cps::sys_receive", async |end| equal(&*sys_receive(&end).await?, b"!")),
        reading("cps::sys_read_exact", async |end| equal(&*sys_read_exact(&end, 1).await?, b"!")),
        Subject::new("cps::sys_write_all", async || {
            Plan::once(pair().await, async |ends| Ok(sys_write_all(&ends.0, "!").await?))
        }),
        Subject::new("cps::sys_shutdown", async || {
            Plan::once(pair().await, async |it| Ok(sys_shutdown(&it.0, Shutdown::Read).await?))
        }),
    ]
}

fn others() -> Vec<Subject> {
    vec![
        Subject::new("cps::sys_create", async || {
            Plan::once(tempfile::tempdir().unwrap(), async |folder| {
                let path = folder.path().join("file");
                sys_write_all_at(&sys_create(&path).await?, "content", 0).await?;
                equal(&*sys_read_at(&sys_open(&path).await?, 16, 3).await?, b"tent")
            })
        })
        .covers("cps::sys_write_all_at")
        .covers("cps::sys_open")
        .covers("cps::sys_read_at")
        .starts_work(),
        unaided("cps::sys_sleep", async || sys_sleep(Duration::from_millis(2)).map(Ok).await)
            .not_prompt(),
        gated("cps::sys_timeout", async |gate| {
            sys_timeout(HOUR, Cps::from_future(gate.pass())).await?
        }),
        Subject::new("cps::sys_send", async || {
            let ends = channel(1);
            ends.0.try_send(0).unwrap();
            Plan::cancel_safe(ends, async |ends| Ok(sys_send(&ends.0, 7).await?))
                .trigger(async |ends| equal(ends.1.try_recv()?, 0))
                .afterwards(async |ends| equal(ends.1.try_recv()?, 7))
        }),
        Subject::new("cps::sys_recv", async || {
            Plan::cancel_safe(channel(1), async |ends| equal(sys_recv(&ends.1).await?, 7))
                .trigger(async |ends| Ok(ends.0.try_send(7)?))
                .afterwards(async |ends| ensure(ends.1.is_empty(), "a message is left"))
        }),
        Subject::new("cps::sys_locked", async || {
            let mutex = Arc::new(Mutex::new(7));
            let guard = sys_lock(&mutex).await;
            let read = |value: &mut i32| unspool::Cps::pure(*value);
            Plan::cancel_safe(mutex, move |mutex| async move {
                equal(unspool::cps::sys_locked(&mutex, read).await, 7)
            })
            .trigger(async |_| {
                drop(guard);
                Ok(())
            })
        }),
        Subject::new("cps::sys_lock", async || {
            let mutex = Arc::new(Mutex::new(7));
            let guard = sys_lock(&mutex).await;
            Plan::cancel_safe(mutex, async |mutex| equal(*sys_lock(&mutex).await, 7)).trigger(
                async |_| {
                    drop(guard);
                    Ok(())
                },
            )
        }),
    ]
}

async fn pair() -> (Arc<TcpStream>, TcpStream) {
    let listener = TcpListener::bind(ANY_PORT).await.unwrap();
    let client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    let (server, _) = listener.accept().await.unwrap();
    (Arc::new(leaving_no_trace(client).unwrap()), leaving_no_trace(server).unwrap())
}

/// A call that waits for the peer to write one byte.
fn reading<F: Body>(name: &str, call: impl Fn(Arc<TcpStream>) -> F + Stateless) -> Subject {
    Subject::new(name, move || async move {
        Plan::cancel_safe(pair().await, move |ends| call(Arc::clone(&ends.0)))
            .trigger(async |ends| Ok(ends.1.write_all(b"!").await?))
    })
}
