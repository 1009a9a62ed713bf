//! An open file's permissions, times and advisory lock.

use super::super::{FileTimes, operations};
use super::File;
use crate::time::sleep;
use crate::trace::IoKind;
use crate::world::OpenFile;
use std::fs::{Permissions, TryLockError};
use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

/// The pause between two tries for a lock doubles from the first to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// If one of these futures is dropped, its change may still take place.
impl File {
    /// Changes who may use the file.
    pub async fn set_permissions(&self, permissions: Permissions) -> io::Result<()> {
        let name = "setting a file's permissions";
        self.on_file("set permissions", name, |file| file.set_permissions(permissions)).await
    }

    /// Changes those of the file's times that are given.
    pub async fn set_times(&self, times: FileTimes) -> io::Result<()> {
        self.on_file("set times", "setting a file's times", move |file| file.set_times(times)).await
    }

    /// Changes when the content last changed.
    pub async fn set_modified(&self, time: SystemTime) -> io::Result<()> {
        self.set_times(FileTimes::new().set_modified(time)).await
    }

    /// Takes the file's advisory lock for this open file and its clones alone, as
    /// [`std::fs::File::lock`] does. Closing the file releases it.
    ///
    /// The kernel's own wait cannot be cancelled. So this tries again after pauses of up to 50 ms,
    /// and waiters are served in no order.
    pub async fn lock(&self) -> io::Result<()> {
        self.wait_for_lock(false).await
    }

    /// Like [`lock`](Self::lock), but others may hold a shared lock too.
    pub async fn lock_shared(&self) -> io::Result<()> {
        self.wait_for_lock(true).await
    }

    /// Like [`lock`](Self::lock), but it fails if another's lock is in the way.
    pub async fn try_lock(&self) -> Result<(), TryLockError> {
        self.lock_once(false).await
    }

    /// Like [`lock_shared`](Self::lock_shared), but it fails if another's lock is in the way.
    pub async fn try_lock_shared(&self) -> Result<(), TryLockError> {
        self.lock_once(true).await
    }

    /// Releases the advisory lock.
    pub async fn unlock(&self) -> io::Result<()> {
        self.on_file("unlock", "unlocking a file", |file| file.unlock()).await
    }

    /// Calls the open file away from the worker. Layers see `verb`, and reports show `name`.
    async fn on_file<T: Send + 'static>(
        &self,
        verb: &'static str,
        name: &'static str,
        call: impl FnOnce(&dyn OpenFile) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        self.catch_up().await?;
        let file = Arc::clone(&self.open);
        self.call(IoKind::Other, verb).run(|| operations::call(name, move || call(&*file))).await
    }

    async fn lock_once(&self, is_shared: bool) -> Result<(), TryLockError> {
        let tried = self.on_file("lock", "locking a file", move |it| Ok(it.try_lock(is_shared)));
        tried.await.map_err(TryLockError::Error)?
    }

    async fn wait_for_lock(&self, is_shared: bool) -> io::Result<()> {
        let mut pause = FIRST_PAUSE;
        loop {
            match self.lock_once(is_shared).await {
                Err(TryLockError::WouldBlock) => sleep(pause).await,
                result => return Ok(result?),
            }
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }
}
