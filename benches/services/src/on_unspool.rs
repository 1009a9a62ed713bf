//! `unspool-services` with its defaults, so with every limit on.

use crate::cases::Case;
use crate::objects::Maker;
use anyhow::Result;
use std::time::{Duration, Instant};
use unspool::net::{TcpListener, UnixListener};
use unspool::{Runtime, fork_local};
use unspool_services::{Options, Server, connect_tcp, connect_unix, pinned};

pub fn serve(address: &str, maker: Maker) -> Result<()> {
    let address = address.to_owned();
    Runtime::builder().workers(1).build()?.run(pinned(move || async move {
        let server = Server::new(move || maker.lab()).on_error(drop);
        if address.starts_with('/') {
            let listener = UnixListener::bind(&address).await?;
            println!("{address}");
            server.serve_unix(listener).await;
        } else {
            let listener = TcpListener::bind(&*address).await?;
            println!("{}", listener.local_addr()?);
            server.serve_tcp(listener).await;
        }
        Ok(())
    }))
}

pub fn call(address: &str, case: &'static Case, time: Duration) -> Result<(u64, Duration)> {
    let address = address.to_owned();
    Runtime::builder().workers(1).build()?.run(pinned(move || async move {
        let (began, mut callers) = (Instant::now(), Vec::new());
        for _ in 0..case.connections {
            let (lab, _) = match case.is_tcp {
                true => connect_tcp(&*address, &Options::new()).await?,
                false => connect_unix(&address, &Options::new()).await?,
            };
            let caller = || fork_local(case.caller(Clone::clone(&lab), began + time)).now();
            callers.extend(std::iter::repeat_with(caller).take(case.callers));
        }
        let mut calls = 0;
        for caller in callers {
            calls += caller.await??;
        }
        Ok((calls, began.elapsed()))
    }))
}
