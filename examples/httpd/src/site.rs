//! What is served.

use crate::cache::{Advice, Cache, MAX_AGE};
use crate::folder::{Folder, INDEX};
use crate::media_type;
use crate::resource::{Content, Miss, Resource};
use crate::status::Status;
use crate::target::Target;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;
use unspool::fork;
use unspool::sync::Semaphore;
use unspool::time::{now, sleep};

const BUILT_IN_PAGE: &str = include_str!("welcome.html");
/// How many large files the cache keeps open.
const MAX_KEPT_OPEN: usize = 256;

/// What a [`Server`](crate::Server) serves.
#[derive(Debug)]
pub struct Site {
    /// `None` for the built-in page.
    folder: Option<Folder>,
    cache: Arc<Cache>,
    kept_open: Arc<Semaphore>,
}

impl Site {
    /// The size of the cache in bytes, unless it is [set](Self::cache_size).
    pub const DEFAULT_CACHE_SIZE: usize = 100_000_000;

    /// One page, which says that the server is running.
    pub fn built_in() -> Self {
        let cache = Arc::new(Cache::new(Self::DEFAULT_CACHE_SIZE));
        Self { folder: None, cache, kept_open: Arc::new(Semaphore::new(MAX_KEPT_OPEN)) }
    }

    /// The files under `path`, which must be a folder.
    pub async fn folder(path: &Path) -> io::Result<Self> {
        Ok(Self { folder: Some(Folder::open(path).await?), ..Self::built_in() })
    }

    /// How many bytes the cache may take. With 0, every request goes to the file system.
    #[must_use]
    pub fn cache_size(self, bytes: usize) -> Self {
        Self { cache: Arc::new(Cache::new(bytes)), ..self }
    }

    /// Whether a folder that has no index is listed. By default it is forbidden.
    #[must_use]
    pub fn listings(self, has_listings: bool) -> Self {
        Self { folder: self.folder.map(|folder| Folder { has_listings, ..folder }), ..self }
    }

    /// Whether names that begin with a dot are served. By default only `/.well-known` is.
    #[must_use]
    pub fn dot_files(self, has_dot_files: bool) -> Self {
        Self { folder: self.folder.map(|folder| Folder { has_dot_files, ..folder }), ..self }
    }

    /// A resource whose prepared response can be sent as it is.
    pub(crate) fn find_prepared(&self, target: &Target) -> Option<Arc<Resource>> {
        self.cache.current(target.key()).filter(|it| !it.prepared_response().is_empty())
    }

    pub(crate) async fn find(&self, target: &Target) -> Result<Arc<Resource>, Miss> {
        let key = target.key();
        let _claim = match self.cache.consult(key) {
            Advice::Serve(resource) => return Ok(resource),
            Advice::Load(claim) => Some(claim),
            Advice::WaitFor(loaded) => {
                let asked = now();
                loaded.cancelled().await;
                match self.cache.recent(key, asked) {
                    Some(resource) => return Ok(resource),
                    None => None,
                }
            }
        };
        let checked = now();
        // Boxed, so that a hit does not pay for the state of a miss.
        let loaded = Box::pin(self.load(target)).await.inspect_err(|_| self.cache.remove(key));
        let resource = Arc::new(loaded?);
        self.keep(key, &resource, checked).await;
        Ok(resource)
    }

    async fn load(&self, target: &Target) -> Result<Resource, Miss> {
        match &self.folder {
            Some(folder) => folder.load(target, self.cache.last_known(target.key())).await,
            None if target.key().is_empty() || target.key() == INDEX.as_bytes() => {
                Ok(Resource::generated(media_type::HTML, BUILT_IN_PAGE))
            }
            None => Err(Miss::Refused(Status::NotFound)),
        }
    }

    async fn keep(&self, key: &[u8], resource: &Arc<Resource>, checked: Instant) {
        if let Content::Memory(_) = resource.content() {
            return self.cache.insert(key, resource, checked);
        }
        let Some(permit) = Arc::clone(&self.kept_open).try_acquire_owned() else {
            return self.cache.remove(key);
        };
        self.cache.insert(key, resource, checked);
        // An open file must not stay until it is evicted: if it is deleted, it holds its space.
        let (cache, key, resource) =
            (Arc::clone(&self.cache), key.to_vec(), Arc::downgrade(resource));
        fork(async move {
            sleep(MAX_AGE).await;
            cache.remove_if_still(&key, &resource);
            drop(permit);
        })
        .await;
    }
}
