//! Three layers on one real connection: faults, a tenant's bandwidth limit, and the log of calls.

use std::io;
use std::time::{Duration, Instant};
use unspool::net::{TcpListener, TcpStream};
use unspool::schedulers::layers::{Accounting, CallLog, Faults, Name};
use unspool::schedulers::policies::Group;
use unspool::{Runtime, fork};

const UPLOAD: usize = 8_000;
const BYTES_A_SECOND: u64 = 40_000;

async fn upload(tenant: Group) -> io::Result<usize> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let client = async move { TcpStream::connect(address).await?.write_all(&[7; UPLOAD]).await };
    let client = fork(client).tagged(tenant).tagged(Name::new("client")).await;
    let ((server, _), mut received) = (listener.accept().await?, 0);
    while let count @ 1.. = server.receive().await?.len() {
        received += count;
    }
    client.join().await??;
    Ok(received)
}

fn main() -> io::Result<()> {
    let (accounting, tenant) = (Accounting::new(), Group::new("acme", Group::DEFAULT_WEIGHT));
    accounting.limit(&tenant, Some(BYTES_A_SECOND));
    let faults = Faults::new(1).short_io(0.5).delays(0.2, Duration::from_millis(5));
    let layers = (faults, (accounting.clone(), CallLog::new().to(io::stdout()).thread("client")));
    let runtime = Runtime::builder().workers(1).layer(move || layers.clone()).build()?;

    let start = Instant::now();
    let received = runtime.run(upload(tenant.clone()))?;
    println!(
        "{received} bytes came in {:.0?}, at a limit of {BYTES_A_SECOND} a second",
        start.elapsed()
    );
    println!("{}: {:?}", tenant.name(), accounting.usage(&tenant));
    assert_eq!(received, UPLOAD);
    Ok(())
}
