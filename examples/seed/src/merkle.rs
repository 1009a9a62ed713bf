//! The hash trees of version 2 (BEP 52). Layer 0 has the hashes of a file's blocks.

use sha2::{Digest, Sha256};

pub(crate) type Hash = [u8; 32];

/// Some neighbouring nodes of one layer, and all their ancestors up to a root.
#[derive(Debug)]
pub(crate) struct Tree {
    lowest: u32,
    /// From `lowest` up. Nodes that cover only what is past the end of the file are left out.
    layers: Vec<Vec<Hash>>,
}

impl Tree {
    /// Builds on `nodes` of layer `lowest`, up to layer `root`, which must cover all of them.
    pub(crate) fn new(nodes: Vec<Hash>, lowest: u32, root: u32) -> Self {
        let (mut layers, mut padding) = (vec![nodes], padding(lowest));
        for _ in lowest..root {
            let pairs = layers[layers.len() - 1].chunks(2);
            let above = pairs.map(|it| parent(&it[0], it.get(1).unwrap_or(&padding))).collect();
            layers.push(above);
            padding = parent(&padding, &padding);
        }
        Self { lowest, layers }
    }

    pub(crate) fn lowest_layer(&self) -> u32 {
        self.lowest
    }

    pub(crate) fn root_layer(&self) -> u32 {
        self.lowest + self.layers.len() as u32 - 1
    }

    pub(crate) fn root(&self) -> Hash {
        self.node(self.root_layer(), 0)
    }

    /// `layer` is from the lowest to the root's.
    pub(crate) fn node(&self, layer: u32, index: u64) -> Hash {
        let nodes = &self.layers[(layer - self.lowest) as usize];
        nodes.get(index as usize).copied().unwrap_or_else(|| padding(layer))
    }
}

/// The number of layers between `count` nodes and their common root.
pub(crate) fn height(count: u64) -> u32 {
    count.next_power_of_two().ilog2()
}

pub(crate) fn leaf(block: &[u8]) -> Hash {
    Sha256::digest(block).into()
}

fn parent(left: &Hash, right: &Hash) -> Hash {
    Sha256::new().chain_update(left).chain_update(right).finalize().into()
}

/// A node of `layer` that is wholly past the end of the file.
fn padding(layer: u32) -> Hash {
    (0..layer).fold([0; 32], |below, _| parent(&below, &below))
}
