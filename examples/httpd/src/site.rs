//! What is served.

use crate::folder::{Folder, INDEX};
use crate::media_type;
use crate::response::{Body, Response};
use crate::status::Status;
use crate::target::Target;
use std::io;
use std::path::Path;

const BUILT_IN_PAGE: &str = include_str!("welcome.html");

/// What a [`Server`](crate::Server) serves.
#[derive(Debug)]
pub struct Site(Content);

#[derive(Debug)]
enum Content {
    BuiltIn,
    Folder(Folder),
}

impl Site {
    /// One page, which says that the server is running.
    pub fn built_in() -> Self {
        Self(Content::BuiltIn)
    }

    /// The files under `path`, which must be a folder.
    pub async fn folder(path: &Path) -> io::Result<Self> {
        Ok(Self(Content::Folder(Folder::open(path).await?)))
    }

    /// Fails only when the fault is the server's.
    pub(crate) async fn respond(&self, target: &Target) -> io::Result<Response> {
        match &self.0 {
            Content::BuiltIn => Ok(built_in_response(target)),
            Content::Folder(folder) => folder.respond(target).await,
        }
    }
}

fn built_in_response(target: &Target) -> Response {
    match (target.path().to_str(), target.ends_in_slash()) {
        (Some(""), _) | (Some(INDEX), false) => {
            Response::ok(media_type::HTML, Body::Text(BUILT_IN_PAGE))
        }
        _ => Response::error(Status::NotFound),
    }
}
