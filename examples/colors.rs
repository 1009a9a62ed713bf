//! Colours: a program that runs as if on one core, until its clients get colours of their own.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Instant;
use unspool::schedulers::policies::{Color, ColorCell, Colored};
use unspool::{JoinError, Runtime, fork};

const CLIENTS: u32 = 8;

/// Stands for a client's cryptography.
fn digest(request: u32) -> u64 {
    let mut hasher = DefaultHasher::new();
    (0..20_000).for_each(|round| (request, round).hash(&mut hasher));
    hasher.finish()
}

async fn serve(checksum: Arc<ColorCell<u64>>, client: u32) {
    for request in 0..50 {
        let digest = digest(client * 1000 + request);
        checksum.with(|sum| *sum ^= digest).await;
    }
}

async fn serve_all(color_of: fn(u32) -> Color) -> Result<u64, JoinError> {
    let (checksum, mut clients) = (Arc::new(ColorCell::new(Color(u32::MAX), 0)), Vec::new());
    for client in 1..=CLIENTS {
        clients.push(fork(serve(checksum.clone(), client)).tagged(color_of(client)).await);
    }
    for client in clients {
        client.join().await?;
    }
    Ok(checksum.with(|sum| *sum).await)
}

fn main() -> std::io::Result<()> {
    let runtime = Runtime::builder().policies(Colored::for_workers).build()?;
    let all_zero: fn(u32) -> Color = |_| Color(0);
    for (name, color_of) in [("all zero", all_zero), ("one each", Color)] {
        let start = Instant::now();
        let checksum = runtime.run(serve_all(color_of))?;
        println!("{name}: checksum {checksum:016x} in {:.0?}", start.elapsed());
    }
    Ok(())
}
