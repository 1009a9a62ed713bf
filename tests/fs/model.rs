//! Any mix of methods, poll-based calls and abandoned calls agrees with a vector and a position.

use fastrand::Rng;
use futures_util::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt, poll};
use std::io::SeekFrom;
use std::path::PathBuf;
use unspool::fs::{self, File};
use unspool::schedulers::sim::{Disk, FileFaults, Simulation};

#[derive(Default)]
struct Model {
    bytes: Vec<u8>,
    position: usize,
    appends: bool,
}

impl Model {
    fn write_at(&mut self, bytes: &[u8], offset: usize) -> usize {
        let start = if self.appends { self.bytes.len() } else { offset };
        let end = start + bytes.len();
        self.bytes.resize(self.bytes.len().max(end), 0);
        self.bytes[start..end].copy_from_slice(bytes);
        end
    }

    fn write(&mut self, bytes: &[u8]) {
        self.position = self.write_at(bytes, self.position);
    }

    fn read(&mut self, got: &[u8]) {
        let rest = self.bytes.get(self.position..).unwrap_or_default();
        assert!(rest.starts_with(got) && got.is_empty() == rest.is_empty(), "{got:?} of {rest:?}");
        self.position += got.len();
    }
}

async fn one_call(file: &mut File, model: &mut Model, random: &mut Rng) {
    let mut bytes = vec![random.u8(1..); random.usize(1..20)];
    let offset = random.usize(..40);
    match random.usize(..14) {
        0 => {
            file.write_all(&bytes).await.unwrap();
            model.write(&bytes);
        }
        1 | 2 => {
            AsyncWriteExt::write_all(file, &bytes).await.unwrap();
            model.write(&bytes);
        }
        3 => {
            let count = file.read(&mut bytes).await.unwrap();
            model.read(&bytes[..count]);
        }
        4 | 5 => {
            let count = AsyncReadExt::read(file, &mut bytes).await.unwrap();
            model.read(&bytes[..count]);
        }
        // One poll only. If that is pending, the call has had no effect.
        6 | 7 => {
            if let std::task::Poll::Ready(count) = poll!(AsyncReadExt::read(file, &mut bytes)) {
                model.read(&bytes[..count.unwrap()]);
            }
            unspool::yield_now().await;
        }
        8 => {
            if let std::task::Poll::Ready(count) = poll!(AsyncWriteExt::write(file, &bytes)) {
                model.write(&bytes[..count.unwrap()]);
            }
        }
        9 => {
            let back = offset.min(model.bytes.len());
            model.position = model.bytes.len() - back;
            let position = AsyncSeekExt::seek(file, SeekFrom::End(-(back as i64))).await;
            assert_eq!(position.unwrap(), model.position as u64);
        }
        10 => assert_eq!(file.stream_position().await.unwrap(), model.position as u64),
        11 if !model.appends => {
            file.write_all_at(&bytes, offset as u64).await.unwrap();
            model.write_at(&bytes, offset);
        }
        12 => {
            file.set_len(offset as u64).await.unwrap();
            model.bytes.resize(offset, 0);
        }
        _ => assert_eq!(file.metadata().await.unwrap().len(), model.bytes.len() as u64),
    }
}

async fn program(folder: PathBuf, seed: u64) {
    let (path, mut random) = (folder.join(seed.to_string()), Rng::with_seed(seed));
    let mut model = Model { appends: seed.is_multiple_of(3), ..Model::default() };
    let options = File::options().read(true).write(true).create(true).append(model.appends);
    let mut file = options.open(&path).await.unwrap();
    let cloned_at = random.usize(..200);
    for index in 0..100 {
        if index == cloned_at {
            let clone = file.try_clone().await.unwrap();
            if random.bool() {
                file = clone;
            }
        }
        one_call(&mut file, &mut model, &mut random).await;
    }
    drop(file);
    assert_eq!(fs::read(path).await.unwrap(), model.bytes, "seed {seed}");
}

#[test]
fn on_real_files() {
    crate::on_real_files(async |folder| {
        for seed in 0..40 {
            program(folder.clone(), seed).await;
        }
    });
}

#[test]
fn on_a_virtual_disk_with_short_reads_and_writes() {
    for seed in 0..200 {
        let simulation = Simulation::new(seed).file_faults(FileFaults::new().short_io(0.2));
        simulation.disk(Disk::new()).run(program("/tmp".into(), seed));
    }
}
