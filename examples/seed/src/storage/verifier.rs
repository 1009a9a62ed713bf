//! Comparing data with a torrent's hashes, of every version that it has.

use crate::merkle::{self, Hash, Tree};
use crate::metainfo::{BLOCK, Metainfo, Span};
use sha1::{Digest, Sha1};
use std::sync::Arc;

/// Hashes consecutive pieces, whose bytes come in parts.
pub(super) struct Verifier {
    metainfo: Arc<Metainfo>,
    /// Of the next byte, among the torrent's.
    position: u64,
    sha1: Sha1,
    leaves: Vec<Hash>,
    /// The pieces that have ended, and were right.
    pub(super) passed: Vec<u32>,
}

impl Verifier {
    pub(super) fn new(metainfo: Arc<Metainfo>, first_piece: u32) -> Self {
        let position = u64::from(first_piece) * metainfo.layout.piece_len;
        Self { metainfo, position, sha1: Sha1::new(), leaves: Vec::new(), passed: Vec::new() }
    }

    /// Each part but the last is a whole number of blocks.
    pub(super) fn update(&mut self, mut data: &[u8]) {
        let metainfo = Arc::clone(&self.metainfo);
        let layout = &metainfo.layout;
        while !data.is_empty() {
            let piece = (self.position / layout.piece_len) as u32;
            let bytes = layout.bytes_of(piece..piece + 1);
            let part;
            (part, data) = data.split_at(data.len().min((bytes.end - self.position) as usize));
            if !metainfo.piece_hashes.is_empty() {
                self.sha1.update(part);
            }
            // A piece of version 2 has one file, and its hash leaves out the padding after that.
            let span = layout.spans(bytes.clone()).next().filter(|_| !metainfo.trees.is_empty());
            if let Some(span) = &span {
                let in_file = part.len().min(span.range.end.saturating_sub(self.position) as usize);
                self.leaves.extend(part[..in_file].chunks(BLOCK as usize).map(merkle::leaf));
            }
            self.position += part.len() as u64;
            if self.position == bytes.end {
                self.finish(piece, span);
            }
        }
    }

    fn finish(&mut self, piece: u32, span_in_v2: Option<Span>) {
        let sha1: [u8; 20] = self.sha1.finalize_reset().into();
        let passes_v1 = self.metainfo.piece_hashes.get(piece as usize).is_none_or(|it| *it == sha1);
        let passes_v2 = span_in_v2.is_none_or(|span| {
            let tree = &self.metainfo.trees[span.file];
            let expected =
                tree.node(tree.lowest_layer(), span.file_offset / self.metainfo.layout.piece_len);
            Tree::new(std::mem::take(&mut self.leaves), 0, tree.lowest_layer()).root() == expected
        });
        if passes_v1 && passes_v2 {
            self.passed.push(piece);
        }
    }
}
