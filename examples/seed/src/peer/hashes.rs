//! Answering requests for the hashes of version 2 (BEP 52).
//!
//! A client that came by a magnet link asks for the hashes of the pieces, which the torrent file
//! has. One that has had a bad piece asks for those of its blocks, which are made from the data.

use super::wire::HashRequest;
use crate::merkle::{self, Hash, Tree};
use crate::metainfo::BLOCK;
use crate::torrent::Torrent;
use std::ops::Range;
use unspool::blio;
use unspool::sync::Semaphore;

const MAX_COUNT: u32 = 8192;
/// The most data that is hashed for one request, as a layer of the tree: 32 MiB.
const MAX_HASHED_LAYER: u32 = 11;
/// How much is read at a time.
const PART: u64 = 1 << 20;

/// The hashes that answer the request, or `None` to reject it. Data is read only with a permit
/// from `readers`.
pub(super) async fn find(
    torrent: &Torrent,
    request: &HashRequest,
    readers: Option<&Semaphore>,
) -> Option<Vec<Hash>> {
    let file = *torrent.files_by_root.get(&request.root)?;
    let known = &torrent.metainfo.trees[file];
    let nodes = nodes_for(request, known.root_layer())?;
    if request.layer >= known.lowest_layer() {
        return Some(nodes.map(|(layer, index)| known.node(layer, index)).collect());
    }

    // The subtree that holds the nodes, and is at least a piece.
    let top = known.lowest_layer().max(request.layer + request.count.ilog2());
    let subtree = u64::from(request.index) >> (top - request.layer);
    let _turn = readers.filter(|_| top <= MAX_HASHED_LAYER)?.acquire().await;
    let (whole, len) = (&torrent.metainfo.layout.files[file].range, u64::from(BLOCK) << top);
    let start = whole.end.min(whole.start + subtree * len);
    let made = Tree::new(leaves(torrent, start..whole.end.min(start + len)).await?, 0, top);
    let node = |(layer, index): (u32, u64)| match layer < top {
        true => made.node(layer, index - (subtree << (top - layer))),
        false => known.node(layer, index),
    };
    (made.root() == known.node(top, subtree)).then(|| nodes.map(node).collect())
}

/// The layer and index of each hash of the answer, unless the request does not fit the tree.
fn nodes_for(request: &HashRequest, root: u32) -> Option<impl Iterator<Item = (u32, u64)> + use<>> {
    let &HashRequest { layer, count, proof_layers, .. } = request;
    let (index, width) = (u64::from(request.index), 1u64 << root.checked_sub(layer)?);
    let end = index + u64::from(count);
    let is_aligned = count.is_power_of_two() && index.is_multiple_of(count.into());
    if !is_aligned || count > MAX_COUNT || end > width || proof_layers > root - layer {
        return None;
    }
    // The peer can work out the lower uncles for itself, and the root has no sibling.
    let uncles = (layer + count.ilog2()..root.min(layer + proof_layers + 1))
        .map(move |above| (above, (index >> (above - layer)) ^ 1));
    Some((index..end).map(move |index| (layer, index)).chain(uncles))
}

async fn leaves(torrent: &Torrent, bytes: Range<u64>) -> Option<Vec<Hash>> {
    let mut leaves = Vec::new();
    for start in bytes.clone().step_by(PART as usize) {
        let data = torrent.storage.read(start..bytes.end.min(start + PART)).await.ok()?;
        let hash = move || Vec::from_iter(data.chunks(BLOCK as usize).map(merkle::leaf));
        leaves.extend(blio(hash).await);
    }
    Some(leaves)
}
