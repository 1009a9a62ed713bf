//! Readiness for a descriptor that another type owns.

use super::super::{Exclusive, Stateless};
use crate::fault::equal;
use crate::subject::Subject;
use crate::trial::Plan;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, TryFutureExt};
use std::future::poll_fn;
use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use unspool::Interest::{Read as READ, Write as WRITE};
use unspool::io::AsyncFd;

type Watched = AsyncFd<UnixStream>;

pub fn all() -> Vec<Subject> {
    vec![
        reading("AsyncFd::ready", |it| it.ready(READ).map_ok(drop).boxed()),
        reading("AsyncFd::ready_mut", |it| it.ready_mut(READ).map_ok(drop).boxed()),
        reading("AsyncFd::readable", |it| it.readable().map_ok(drop).boxed()),
        reading("AsyncFd::readable_mut", |it| it.readable_mut().map_ok(drop).boxed()),
        reading("AsyncFd::readable, by polling", |it| {
            poll_fn(|cx| it.poll_read_ready(cx).map_ok(drop)).boxed()
        }),
        writing("AsyncFd::writable", |it| it.writable().map_ok(drop).boxed()),
        writing("AsyncFd::writable_mut", |it| it.writable_mut().map_ok(drop).boxed()),
        writing("AsyncFd::async_io", |it| it.async_io(WRITE, |mut it| it.write_all(b"!")).boxed()),
        writing("AsyncFd::async_io_mut", |it| {
            it.async_io_mut(WRITE, |it| it.write_all(b"!")).boxed()
        }),
    ]
}

fn pair() -> (Exclusive<Watched>, UnixStream) {
    let (ours, peer) = UnixStream::pair().unwrap();
    ours.set_nonblocking(true).unwrap();
    (Exclusive::new(AsyncFd::new(ours).unwrap()), peer)
}

type Wait<'a> = BoxFuture<'a, io::Result<()>>;

fn reading(name: &str, wait: impl Fn(&mut Watched) -> Wait<'_> + Stateless) -> Subject {
    Subject::new(name, move || async move {
        Plan::cancel_safe(pair(), move |ends| async move {
            let mut ours = ends.0.lock().await;
            wait(&mut ours).await?;
            equal(ours.get_mut().read(&mut [0; 8])?, 4)
        })
        .trigger(async |ends| equal((&ends.1).write(b"ping")?, 4))
    })
}

fn writing(name: &str, wait: impl Fn(&mut Watched) -> Wait<'_> + Stateless) -> Subject {
    Subject::new(name, move || async move {
        let mut ends = pair();
        let ours = ends.0.get_mut().get_mut();
        let filling = std::iter::from_fn(|| ours.write(&[0; 64 * 1024]).ok()).sum();
        Plan::cancel_safe(
            ends,
            move |ends| async move { Ok(wait(&mut *ends.0.lock().await).await?) },
        )
        .trigger(async move |ends| Ok((&ends.1).read_exact(&mut vec![0; filling])?))
    })
}
