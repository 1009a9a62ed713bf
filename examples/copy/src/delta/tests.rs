use super::chunk::{self, HASH_BYTES};
use super::recipe::{self, Index};
use super::tree::{Grain, MOST_LEAVES, Tree, leaf_size};
use super::{Data, sketch};
use fastrand::Rng;
use std::io;

impl Data for Vec<u8> {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        buffer.copy_from_slice(&self[offset as usize..][..buffer.len()]);
        Ok(())
    }
}

fn noise(random: &mut Rng, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    random.fill(&mut bytes);
    bytes
}

/// Checks the recipe for `new` from `start` on, and returns roughly the bytes that it costs.
fn cost(bases: &[Vec<u8>], new: &Vec<u8>, leaf_size: u64, start: u64) -> u64 {
    let tree = Tree::new(new, 0..new.size(), leaf_size, |_| {}).unwrap();
    let (mut index, mut end) = (Index::default(), 0);
    for basis in bases {
        index.add(bases, end..end + basis.size(), leaf_size).unwrap();
        end += basis.size();
    }
    let mut signatures = tree.outline().top.len();
    let ask = |grain, ranges: &[_]| {
        let mut chunks = Vec::new();
        for range in ranges {
            match grain {
                Grain::Level(level) => chunks.extend(tree.chunks(level, range)),
                Grain::Size(size) => chunk::cut(new, range.clone(), size, &mut chunks, |_| {})?,
            }
        }
        signatures += chunks.len();
        Ok(chunks)
    };
    let matches =
        recipe::work_out(bases, index, tree.outline(), leaf_size, start..new.size(), ask).unwrap();
    assert!(matches.windows(2).all(|pair| pair[0].end() <= pair[1].offset));
    let mut missing = new.size() - start;
    for found in matches {
        let mut bytes = vec![0; found.length as usize];
        bases.read_exact_at(&mut bytes, found.from).unwrap();
        assert!(bytes == new[found.offset as usize..found.end() as usize]);
        missing -= found.end() - found.offset.max(start);
    }
    missing + (signatures * (HASH_BYTES + 3)) as u64
}

#[test]
fn an_edit_costs_little_whatever_the_size_of_a_leaf() {
    let random = &mut Rng::with_seed(1);
    let old = noise(random, 4 << 20);
    let mut new = old.clone();
    new.splice(100..100, noise(random, 10));
    new.drain(2_000_000..2_300_000);
    new[3_000_000] ^= 1;
    new.extend(noise(random, 50));
    for leaf_size in [512, 4 << 10, 128 << 10] {
        let cost = cost(std::slice::from_ref(&old), &new, leaf_size, 0);
        assert!(cost < 10_000, "{cost} bytes with leaves of {leaf_size}");
    }
}

#[test]
fn an_insertion_costs_little_in_data_that_repeats() {
    let random = &mut Rng::with_seed(4);
    for period in [1, 2, 3, 4, 8, 10, 16, 64, 100, 256, 512, 1000, 1024, 4096] {
        for leaf_size in [512, 4096] {
            let old = noise(random, period).repeat((2 << 20) / period);
            let new = [&old[..700_001], b"hello", &old[700_001..]].concat();
            let cost = cost(&[old], &new, leaf_size, 0);
            assert!(cost < 60_000, "{cost} bytes at period {period}, with leaves of {leaf_size}");
        }
    }
}

#[test]
fn a_file_is_built_from_several_and_from_parts_that_moved() {
    let random = &mut Rng::with_seed(2);
    let bases = [noise(random, 1 << 20), noise(random, 1 << 20)];
    let new = [&bases[1][..], &bases[0][600_000..], &bases[0][..600_000]].concat();
    assert!(cost(&bases, &new, 2048, 0) < 10_000);
    assert!(cost(&bases[..1], &bases[0], 2048, 0) < 500);
}

#[test]
fn random_edits_of_dull_and_of_random_data_give_true_matches() {
    for seed in 0..150 {
        let random = &mut Rng::with_seed(seed);
        let piece = |random: &mut Rng| {
            let size = random.choice([0, 1, 300, 5000, 40_000]).unwrap();
            if random.bool() { noise(random, size) } else { vec![random.u8(..2); size] }
        };
        let old: Vec<u8> = (0..random.u8(..8)).flat_map(|_| piece(random)).collect();
        let mut new = old.clone();
        for _ in 0..random.u8(..5) {
            let start = random.usize(..=new.len());
            let end = new.len().min(start + random.usize(..9000));
            let turn = random.usize(..=start);
            new.splice(start..end, piece(random));
            new.rotate_left(turn);
        }
        let start = if random.bool() { 0 } else { random.u64(..=new.size()) };
        cost(&[old], &new, 512 << random.u8(..5), start);
    }
}

#[test]
fn the_number_of_leaves_does_not_grow_with_the_file() {
    assert!((0..63).all(|bits| ((1 << bits) + 1) / leaf_size((1 << bits) + 1) <= MOST_LEAVES));
}

#[test]
fn similar_files_share_traits_and_others_none() {
    let random = &mut Rng::with_seed(3);
    let old = noise(random, 1 << 20);
    let shared = |new: Vec<u8>| {
        let known = sketch::traits(&old).unwrap();
        sketch::traits(&new).unwrap().iter().filter(|it| known.contains(it)).count()
    };
    assert!(shared([&noise(random, 300_000), &old[..]].concat()) >= 2);
    assert!(shared([&[1; 99], &old[..], &[1; 99]].concat()) >= 12);
    assert_eq!(shared(noise(random, 1 << 20)), 0);
    assert_eq!(shared(Vec::new()), 0);
}
