//! What is served.

use crate::cache::{Advice, Cache, MAX_AGE};
use crate::cache_control;
use crate::folder::{Folder, INDEX, NOT_FOUND_KEY};
use crate::resource::{Miss, Resource};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;
use unspool::fork;
use unspool::sync::Semaphore;
use unspool::time::{now, sleep};

const BUILT_IN_PAGE: &str = include_str!("welcome.html");
/// How many large files the cache keeps open, each with its compressed siblings.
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
        self.with_folder(|folder| folder.has_listings = has_listings)
    }

    /// Whether names that begin with a dot are served. By default only `/.well-known` is.
    #[must_use]
    pub fn dot_files(self, has_dot_files: bool) -> Self {
        self.with_folder(|folder| folder.has_dot_files = has_dot_files)
    }

    /// Whether `NAME.br`, `NAME.zst` or `NAME.gz` is sent for `NAME` to clients that accept it. A
    /// sibling that does not decompress to the content of `NAME` is ignored.
    #[must_use]
    pub fn precompressed(self, has_precompressed: bool) -> Self {
        self.with_folder(|folder| folder.has_precompressed = has_precompressed)
    }

    /// The `Cache-Control` of files, such as `max-age=3600`. By default it is `no-cache`, with
    /// which clients ask before each use of their copy.
    ///
    /// # Errors
    /// If clients would not understand `value`, and so would guess how long to keep their copy.
    pub fn cache_control(self, value: &str) -> io::Result<Self> {
        cache_control::check(value)?;
        Ok(self.with_folder(|folder| folder.cache_control = value.trim().into()))
    }

    /// The file that is the body of each 404. It is looked for in the site's folder, and then as an
    /// ordinary path. While it cannot be read, a line of text takes its place.
    ///
    /// # Errors
    /// If there is no such file now.
    pub async fn not_found_page(mut self, page: &Path) -> io::Result<Self> {
        if let Some(folder) = &mut self.folder {
            folder.not_found_page = Some(folder.locate(page).await?);
        }
        Ok(self)
    }

    fn with_folder(mut self, change: impl FnOnce(&mut Folder)) -> Self {
        self.folder.as_mut().map(change);
        self
    }

    pub(crate) async fn find(&self, key: &[u8]) -> Result<Arc<Resource>, Miss> {
        let resource = self.look_up(key).await?;
        // Or the new content would be sent with the old length and validators.
        if resource.holds_open_file() && resource.is_overwritten().await {
            self.cache.remove_if_still(key, &Arc::downgrade(&resource));
            return self.look_up(key).await;
        }
        Ok(resource)
    }

    async fn look_up(&self, key: &[u8]) -> Result<Arc<Resource>, Miss> {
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
        // Boxed, so that a hit does not pay for the state of a miss.
        Box::pin(self.refresh(key)).await
    }

    pub(crate) async fn find_not_found_page(&self) -> Option<Arc<Resource>> {
        self.folder.as_ref()?.not_found_page.as_ref()?;
        self.find(NOT_FOUND_KEY).await.ok()
    }

    async fn refresh(&self, key: &[u8]) -> Result<Arc<Resource>, Miss> {
        let checked = now();
        let resource = Arc::new(self.load(key).await.inspect_err(|_| self.cache.remove(key))?);
        self.keep(key, &resource, checked).await;
        Ok(resource)
    }

    async fn load(&self, key: &[u8]) -> Result<Resource, Miss> {
        match &self.folder {
            Some(folder) => folder.load(key, self.cache.last_known(key).as_deref()).await,
            None if key.is_empty() || key == INDEX.as_bytes() => {
                Ok(Resource::generated(BUILT_IN_PAGE))
            }
            None => Err(Miss::NotFound),
        }
    }

    async fn keep(&self, key: &[u8], resource: &Arc<Resource>, checked: Instant) {
        if !resource.holds_open_file() {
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
