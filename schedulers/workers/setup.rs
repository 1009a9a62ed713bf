//! The settings of workers, and what all the loops of a runtime share.

use super::IoBackend;
use super::blocking::{BlockingPool, PoolLimits};
use super::epoll::KernelNetwork;
use super::files::KernelFiles;
use std::io;
use std::sync::Arc;
use unspool::JoinError;
use unspool::world::{Clock, FileSystem, Network, World};

type Report = Arc<dyn Fn(JoinError) + Send + Sync>;

#[derive(Default)]
pub(crate) struct Setup {
    pub(crate) backend: Option<IoBackend>,
    pub(crate) pool: PoolLimits,
    pub(crate) network: Option<Arc<dyn Network>>,
    pub(crate) files: Option<Arc<dyn FileSystem>>,
    pub(crate) on_unjoined_failure: Option<Report>,
}

#[derive(Clone)]
pub(crate) struct Common {
    pub(crate) backend: IoBackend,
    pub(super) pool: BlockingPool,
    network: Arc<dyn Network>,
    files: Arc<dyn FileSystem>,
    on_unjoined_failure: Option<Report>,
}

impl Common {
    pub(crate) fn new(setup: Setup) -> io::Result<Self> {
        let backend = match setup.backend {
            Some(backend) => backend,
            None => IoBackend::from_environment()?.unwrap_or_default(),
        };
        Ok(Self {
            backend,
            pool: BlockingPool::new(setup.pool),
            network: setup.network.unwrap_or_else(|| Arc::new(KernelNetwork)),
            files: setup.files.unwrap_or_else(|| Arc::new(KernelFiles)),
            on_unjoined_failure: setup.on_unjoined_failure,
        })
    }

    pub(super) fn world(&self, clock: Arc<dyn Clock>) -> World {
        let world = World::builder(clock).network(self.network.clone()).files(self.files.clone());
        match self.on_unjoined_failure.clone() {
            Some(report) => world.on_unjoined_failure(move |error| report(error)).build(),
            None => world.build(),
        }
    }
}
