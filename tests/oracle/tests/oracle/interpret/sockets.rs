//! Connections in a known state.

use super::timers;
use crate::program::Api;
use crate::runtime::{Connection, Runtime, Socket};
use futures_util::future::BoxFuture;
use std::sync::LazyLock;

/// Bytes in which a lost, doubled or moved stretch shows.
pub static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut bytes = vec![0; 1 << 20];
    fastrand::Rng::with_seed(0).fill(&mut bytes);
    bytes
});

pub async fn connection<R: Runtime>() -> Connection {
    R::connection().await.expect("no connection over loopback")
}

/// The runtime knows that `len` bytes can be read, since it has read the byte that came with them.
pub async fn connection_with_data<R: Runtime>(len: usize) -> Connection {
    let (mut writer, mut reader) = connection::<R>().await;
    writer.write_all(Api::Inherent, &[&[0], &NOISE[..len]].concat()).await.unwrap();
    read_byte(&mut *reader, Api::Inherent).await;
    (writer, reader)
}

/// The reading end of a connection to which another thread writes `len` bytes after a pause.
pub async fn connection_with_late_data<R: Runtime>(len: usize) -> Box<dyn Socket> {
    let (mut writer, reader) = connection::<R>().await;
    R::fork_now(Box::pin(async move {
        timers::sleep::<R>(1).await;
        // It fails only if the reader has been dropped.
        let _ = writer.write_all(Api::Inherent, &NOISE[..len]).await;
    }));
    reader
}

pub fn read_byte(reader: &mut dyn Socket, api: Api) -> BoxFuture<'_, u64> {
    Box::pin(async move {
        let mut byte = [0];
        assert_eq!(reader.read(api, &mut byte).await.unwrap(), 1, "the stream ended early");
        byte[0].into()
    })
}
