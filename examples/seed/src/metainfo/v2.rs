//! The files and hash trees of version 2, in which each file starts a piece.

use super::{BLOCK, Layout, path_of};
use crate::bencode::Value;
use crate::invalid;
use crate::merkle::{self, Hash, Tree};
use std::collections::HashMap;
use std::io;
use std::sync::Arc;

/// A file's tree from its pieces up. Files with the same content share one.
pub(crate) type FileTree = Arc<Tree>;

struct Walk<'a> {
    piece_layers: Option<&'a Value<'a>>,
    /// Of the entry that is being read.
    names: Vec<&'a [u8]>,
    layout: Layout,
    trees: Vec<FileTree>,
    by_root_and_len: HashMap<(Hash, u64), FileTree>,
}

pub(super) fn parse<'a>(
    torrent: &'a Value<'a>,
    info: &'a Value<'a>,
    name: &'a [u8],
    piece_len: u64,
) -> io::Result<(Layout, Vec<FileTree>)> {
    if !piece_len.is_power_of_two() || piece_len < BLOCK.into() {
        return Err(invalid("its piece length is not a power of two of at least 16 KiB"));
    }
    let top = info.require("file tree", Value::entries)?;
    let is_single_file = matches!(top, [(_, only)] if only.get("").is_some());
    let mut walk = Walk {
        piece_layers: torrent.get("piece layers"),
        names: if is_single_file { Vec::new() } else { vec![name] },
        layout: Layout::new(piece_len),
        trees: Vec::new(),
        by_root_and_len: HashMap::new(),
    };
    walk.add_folder(top)?;
    Ok((walk.layout, walk.trees))
}

impl<'a> Walk<'a> {
    /// The limit on bencode's depth limits this recursion.
    fn add_folder(&mut self, entries: &'a [(&'a [u8], Value<'a>)]) -> io::Result<()> {
        for (name, entry) in entries {
            self.names.push(name);
            match entry.entries().ok_or_else(|| invalid("`file tree` is malformed"))? {
                [(b"", file)] => self.add_file(file)?,
                folder => self.add_folder(folder)?,
            }
            self.names.pop();
        }
        Ok(())
    }

    fn add_file(&mut self, file: &Value<'_>) -> io::Result<()> {
        let is_bare_link = file.get("symlink path").is_some() && file.get("length").is_none();
        let len = if is_bare_link { 0 } else { file.require("length", Value::number)? };
        self.layout.add_file(path_of(&self.names)?, len)?;
        if len > 0 {
            let root = file.require("pieces root", |it| it.bytes()?.try_into().ok())?;
            let tree = match self.by_root_and_len.get(&(root, len)) {
                Some(tree) => Arc::clone(tree),
                None => Arc::new(self.tree(root, len)?),
            };
            self.by_root_and_len.insert((root, len), Arc::clone(&tree));
            self.trees.push(tree);
        }
        self.layout.add_padding(len.next_multiple_of(self.layout.piece_len) - len)
    }

    fn tree(&self, root: Hash, len: u64) -> io::Result<Tree> {
        let piece_len = self.layout.piece_len;
        let root_layer = merkle::height(len.div_ceil(BLOCK.into()));
        if len <= piece_len {
            return Ok(Tree::new(vec![root], root_layer, root_layer));
        }
        let hashes = self.piece_layers.and_then(|layers| layers.get_bytes(&root)?.bytes());
        let hashes = hashes.filter(|it| it.len() as u64 == 32 * len.div_ceil(piece_len));
        let piece_layer = merkle::height(piece_len / u64::from(BLOCK));
        (hashes.map(|it| Tree::new(it.as_chunks().0.to_vec(), piece_layer, root_layer)))
            .filter(|tree| tree.root() == root)
            .ok_or_else(|| invalid("`piece layers` lacks a file's hashes, or they are wrong"))
    }
}
