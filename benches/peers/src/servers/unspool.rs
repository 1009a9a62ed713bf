//! The connection code of `examples/hello_server.rs`. Keep the two alike.

use super::REPLY;
use anyhow::Result;
use unspool::Runtime;
use unspool::net::TcpListener;
use unspool::schedulers::workers::IoBackend;

pub fn serve(listener: std::net::TcpListener, backend: IoBackend) -> Result<()> {
    Runtime::builder().workers(1).io_backend(backend).build()?.run(async {
        let listener = TcpListener::from_std(listener)?;
        loop {
            let (stream, _) = listener.accept().await?;
            unspool::fork(async move {
                while stream.receive().await.is_ok_and(|request| !request.is_empty())
                    && stream.write_all(REPLY).await.is_ok()
                {}
            })
            .await;
        }
    })
}
