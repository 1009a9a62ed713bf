//! Making torrents, with none of the seeder's code.

use sha1::{Digest, Sha1};
use sha2::Sha256;
use std::collections::BTreeMap;

pub const BLOCK: usize = 16 * 1024;
pub const PIECE: usize = 2 * BLOCK;

pub fn string(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [format!("{}:", bytes.as_ref().len()).as_bytes(), bytes.as_ref()].concat()
}

pub fn number(value: impl std::fmt::Display) -> Vec<u8> {
    format!("i{value}e").into()
}

pub fn list(items: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    [b"l".to_vec(), items.into_iter().flatten().collect(), b"e".to_vec()].concat()
}

pub fn dictionary<K: AsRef<[u8]> + Ord>(
    entries: impl IntoIterator<Item = (K, Vec<u8>)>,
) -> Vec<u8> {
    let sorted = BTreeMap::from_iter(entries).into_iter();
    let body = sorted.flat_map(|(key, value)| [string(key), value].concat()).collect();
    [b"d".to_vec(), body, b"e".to_vec()].concat()
}

pub fn noise(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn pair(left: &[u8], right: &[u8]) -> Vec<u8> {
    Sha256::digest([left, right].concat()).to_vec()
}

/// Every layer of a file's hash tree, from the leaves up.
pub fn layers_of(content: &[u8]) -> Vec<Vec<Vec<u8>>> {
    let mut leaves = Vec::from_iter(content.chunks(BLOCK).map(|it| Sha256::digest(it).to_vec()));
    leaves.resize(leaves.len().next_power_of_two(), vec![0; 32]);
    let above = |layer: &Vec<Vec<u8>>| {
        (layer.len() > 1).then(|| layer.chunks(2).map(|it| pair(&it[0], &it[1])).collect())
    };
    std::iter::successors(Some(leaves), above).collect()
}

#[derive(Clone)]
pub struct Torrent {
    pub name: String,
    /// Each path is from the data folder.
    pub files: Vec<(String, Vec<u8>)>,
    /// What peers see: the files and their padding.
    pub content: Vec<u8>,
    pub info: BTreeMap<&'static str, Vec<u8>>,
    pub outer: BTreeMap<&'static str, Vec<u8>>,
}

impl Torrent {
    pub fn single(name: &str, len: usize) -> Self {
        let content = noise(len, name.bytes().map(u64::from).sum());
        Self::new(name, vec![(name.into(), content.clone())], content).with("length", number(len))
    }

    pub fn folder(name: &str, lens: &[(&str, usize)]) -> Self {
        Self::of_files(name, lens, false)
    }

    /// The files are in order of name, and have no folders of their own.
    pub fn hybrid(name: &str, lens: &[(&str, usize)]) -> Self {
        let mut torrent = Self::of_files(name, lens, true);
        let (mut tree, mut piece_layers) = (Vec::new(), Vec::new());
        for ((name, len), (_, content)) in lens.iter().zip(&torrent.files) {
            let layers = layers_of(content);
            let root = layers[layers.len() - 1][0].clone();
            let entry = [("length", number(len)), ("pieces root", string(&root))];
            let entry = dictionary(entry.into_iter().take(if *len > 0 { 2 } else { 1 }));
            tree.push((name, dictionary([("", entry)])));
            if *len > PIECE {
                piece_layers.push((root, string(layers[1][..len.div_ceil(PIECE)].concat())));
            }
        }
        torrent.outer.insert("piece layers", dictionary(piece_layers));
        torrent.with("file tree", dictionary(tree)).with("meta version", number(2))
    }

    fn of_files(name: &str, lens: &[(&str, usize)], is_padded: bool) -> Self {
        let (mut files, mut content, mut entries) = (Vec::new(), Vec::new(), Vec::new());
        for (seed, &(path, len)) in (0..).zip(lens) {
            let gap = content.len().next_multiple_of(PIECE) - content.len();
            if is_padded && gap > 0 && len > 0 {
                entries.push(dictionary([("attr", string("p")), ("length", number(gap))]));
                content.resize(content.len() + gap, 0);
            }
            let names = list(path.split('/').map(string));
            entries.push(dictionary([("length", number(len)), ("path", names)]));
            files.push((format!("{name}/{path}"), noise(len, seed)));
            content.extend(noise(len, seed));
        }
        Self::new(name, files, content).with("files", list(entries))
    }

    fn new(name: &str, files: Vec<(String, Vec<u8>)>, content: Vec<u8>) -> Self {
        let pieces = string(Vec::from_iter(content.chunks(PIECE).flat_map(Sha1::digest)));
        let info = [("name", string(name)), ("piece length", number(PIECE)), ("pieces", pieces)];
        Self { name: name.into(), files, content, info: info.into(), outer: BTreeMap::new() }
    }

    pub fn with(mut self, key: &'static str, value: Vec<u8>) -> Self {
        self.info.insert(key, value);
        self
    }

    /// Makes all of it one piece, which [`blocks`](Self::blocks) knows nothing of.
    pub fn in_one_piece(self) -> Self {
        let (len, hash) = (self.content.len(), Sha1::digest(&self.content));
        self.with("piece length", number(len)).with("pieces", string(hash))
    }

    pub fn without(mut self, key: &str) -> Self {
        self.info.remove(key);
        self
    }

    pub fn trackers(mut self, tiers: &[&[&str]]) -> Self {
        self.outer
            .insert("announce-list", list(tiers.iter().map(|it| list(it.iter().map(string)))));
        self
    }

    pub fn metadata(&self) -> Vec<u8> {
        dictionary(self.info.clone())
    }

    pub fn encode(&self) -> Vec<u8> {
        dictionary(self.outer.clone().into_iter().chain([("info", self.metadata())]))
    }

    pub fn hash(&self) -> [u8; 20] {
        Sha1::digest(self.metadata()).into()
    }

    pub fn hash_v2(&self) -> [u8; 20] {
        Sha256::digest(self.metadata())[..20].try_into().unwrap()
    }

    /// Each block, as its piece, its offset in that, and its length.
    pub fn blocks(&self) -> Vec<[u32; 3]> {
        let block = |at: usize| [at / PIECE, at % PIECE, BLOCK.min(self.content.len() - at)];
        (0..self.content.len()).step_by(BLOCK).map(|at| block(at).map(|it| it as u32)).collect()
    }

    pub fn bytes_of(&self, [piece, begin, len]: [u32; 3]) -> &[u8] {
        &self.content[piece as usize * PIECE + begin as usize..][..len as usize]
    }
}
