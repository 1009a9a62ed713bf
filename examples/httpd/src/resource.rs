//! What a target names, as it was at one moment.

use crate::date;
use crate::request::Persistence;
use crate::response::Head;
use crate::status::Status;
use httpdate::HttpDate;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::io;
use std::time::Instant;
use unspool::fs::{File, Metadata};
use unspool::time::{now, system_time};

#[derive(Debug)]
pub(crate) struct Resource {
    pub(crate) media_type: &'static str,
    pub(crate) length: u64,
    /// Strong, and with its quotes.
    pub(crate) etag: String,
    pub(crate) modified: Option<HttpDate>,
    /// While the file has this metadata, it has this content.
    pub(crate) proof: Option<Metadata>,
    /// When the `Date` in the prepared response stops being true.
    pub(crate) outdated_at: Instant,
    /// The whole response to a plain GET, for content that is in memory.
    prepared: Box<[u8]>,
    file: Option<File>,
}

pub(crate) enum Content<'a> {
    Memory(&'a [u8]),
    File(&'a File),
}

/// Why a target gave no resource.
#[derive(Debug)]
pub(crate) enum Miss {
    /// It is a folder, named without the final slash.
    Folder,
    Refused(Status),
    /// The fault is the server's.
    Fault(Status, io::Error),
}

impl Resource {
    /// Content that is no file's.
    pub(crate) fn generated(media_type: &'static str, content: &str) -> Self {
        Self::new(media_type, content.len() as u64, content).prepare(content.as_bytes())
    }

    pub(crate) fn small(media_type: &'static str, metadata: &Metadata, content: &[u8]) -> Self {
        Self { length: content.len() as u64, ..Self::of_file(media_type, metadata) }
            .prepare(content)
    }

    pub(crate) fn large(media_type: &'static str, metadata: &Metadata, file: File) -> Self {
        Self { file: Some(file), ..Self::of_file(media_type, metadata) }
    }

    pub(crate) fn with_proof(self, proof: Option<Metadata>) -> Self {
        Self { proof, ..self }
    }

    pub(crate) fn content(&self) -> Content<'_> {
        match &self.file {
            Some(file) => Content::File(file),
            None => Content::Memory(&self.prepared[self.prepared.len() - self.length as usize..]),
        }
    }

    /// Empty unless the content is in memory.
    pub(crate) fn prepared_response(&self) -> &[u8] {
        &self.prepared
    }

    /// The head of a 200 or a 206, but for what describes the body.
    pub(crate) fn head(&self, status: Status) -> Head {
        let head = Head::new(status).field("ETag", &self.etag).field("Accept-Ranges", "bytes");
        match self.modified {
            Some(modified) => head.field("Last-Modified", modified),
            None => head,
        }
    }

    fn new(media_type: &'static str, length: u64, version: impl Hash) -> Self {
        // This hasher has no random key, so a tag outlives the process.
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(version);
        Self {
            media_type,
            length,
            etag: format!("\"{hash:016x}\""),
            modified: None,
            proof: None,
            outdated_at: now() + date::rest_of_second(system_time()),
            prepared: Box::default(),
            file: None,
        }
    }

    fn of_file(media_type: &'static str, metadata: &Metadata) -> Self {
        // `Last-Modified` must not be later than `Date`.
        let modified = Some(date::nearest(metadata.modified().min(system_time())));
        Self { modified, ..Self::new(media_type, metadata.len(), metadata) }
    }

    fn prepare(self, content: &[u8]) -> Self {
        let head = self.head(Status::Ok).media_type(self.media_type);
        let head = head.finish(self.length, Persistence::Implied);
        Self { prepared: [&head, content].concat().into(), ..self }
    }
}
