//! `capnp-rpc` on tokio at its best: one thread, buffered streams, no Nagle delay, rare polling,
//! and our window for streams. Calls run within the connection's task, which is cheapest.

use crate::cases::Case;
use crate::lab_capnp::lab::Client;
use crate::objects::Maker;
use anyhow::Result;
use capnp::message::ReaderOptions;
use capnp_rpc::RpcSystem;
use capnp_rpc::rpc_twoparty_capnp::Side;
use capnp_rpc::twoparty::VatNetwork;
use futures_util::io::{BufReader, BufWriter};
use std::time::{Duration, Instant};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream, UnixListener, UnixStream};
use tokio::runtime::Builder;
use tokio::task::{LocalSet, spawn_local};
use tokio_util::compat::{TokioAsyncReadCompatExt, TokioAsyncWriteCompatExt};

fn run<T>(main: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = Builder::new_current_thread().enable_io().event_interval(1024).build()?;
    LocalSet::new().block_on(&runtime, main)
}

fn system(
    (reader, writer): (impl AsyncRead + Unpin + 'static, impl AsyncWrite + Unpin + 'static),
    side: Side,
    buffer_kib: usize,
) -> RpcSystem<Side> {
    let reader = BufReader::with_capacity(buffer_kib << 10, reader.compat());
    let writer = BufWriter::with_capacity(buffer_kib << 10, writer.compat_write());
    let mut network = VatNetwork::new(reader, writer, side, ReaderOptions::new());
    network.set_window_size(1 << 20);
    let bootstrap = (side == Side::Server).then(|| Maker::Plain.lab().client);
    let mut system = RpcSystem::new(Box::new(network), bootstrap);
    system.set_background_error_handler(drop);
    system
}

pub fn serve(address: &str, buffer_kib: usize) -> Result<()> {
    run(async {
        if address.starts_with('/') {
            let listener = UnixListener::bind(address)?;
            println!("{address}");
            loop {
                spawn_local(system(
                    listener.accept().await?.0.into_split(),
                    Side::Server,
                    buffer_kib,
                ));
            }
        }
        let listener = TcpListener::bind(address).await?;
        println!("{}", listener.local_addr()?);
        loop {
            let (stream, _) = listener.accept().await?;
            stream.set_nodelay(true)?;
            spawn_local(system(stream.into_split(), Side::Server, buffer_kib));
        }
    })
}

pub fn call(
    address: &str,
    case: &'static Case,
    time: Duration,
    buffer_kib: usize,
) -> Result<(u64, Duration)> {
    run(async {
        let (began, mut callers) = (Instant::now(), Vec::new());
        for _ in 0..case.connections {
            let mut system = if case.is_tcp {
                let stream = TcpStream::connect(address).await?;
                stream.set_nodelay(true)?;
                system(stream.into_split(), Side::Client, buffer_kib)
            } else {
                system(UnixStream::connect(address).await?.into_split(), Side::Client, buffer_kib)
            };
            let lab: Client = system.bootstrap(Side::Server);
            spawn_local(system);
            let caller = || spawn_local(case.caller(lab.clone(), began + time));
            callers.extend(std::iter::repeat_with(caller).take(case.callers));
        }
        let mut calls = 0;
        for caller in callers {
            calls += caller.await??;
        }
        Ok((calls, began.elapsed()))
    })
}
