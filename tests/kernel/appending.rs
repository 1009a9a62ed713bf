//! Files that were opened to append.

use crate::on_each_file_system;
use crate::support::*;
use std::io::{ErrorKind, SeekFrom};
use unspool::fork;
use unspool::fs::{self, OpenOptions};

#[test]
fn every_write_goes_to_the_end_and_only_sequential_ones_move_the_position() {
    on_each_file_system(|| async {
        let (folder, read) = (folder(), OpenOptions::new().read(true));
        let path = folder.path().join("log");
        for options in [read.clone().append(true), read.write(true).custom_flags(libc::O_APPEND)] {
            fs::write(&path, "0123").await.unwrap();
            let mut log = options.open(&path).await.unwrap();
            assert_eq!(log.write(b"").await.unwrap(), 0);
            assert_eq!(log.read(&mut [0; 2]).await.unwrap(), 2);
            assert_eq!(log.write_at(b"a", 0).await.unwrap(), 1);
            log.write_all_at(b"b", 100).await.unwrap();
            log.write_owned_at(b"c".to_vec().into(), 1).await.0.unwrap();
            let refused = log.write_at(b"x", u64::MAX).await.unwrap_err();
            assert_eq!(refused.kind(), ErrorKind::InvalidInput);
            assert_eq!(log.seek(SeekFrom::Current(0)).await.unwrap(), 2);

            log.write_all(b"de").await.unwrap();
            assert_eq!(log.seek(SeekFrom::Current(0)).await.unwrap(), 9);
            assert_eq!(log.read(&mut [0]).await.unwrap(), 0);
            assert_eq!(fs::read(&path).await.unwrap(), b"0123abcde");

            log.set_len(1).await.unwrap();
            log.write_all(b"f").await.unwrap();
            assert_eq!(log.seek(SeekFrom::Current(0)).await.unwrap(), 2);
        }
    });
}

#[test]
fn each_of_two_appenders_ends_up_just_past_its_own_record() {
    on_each_file_system(|| async {
        let (folder, mut appenders) = (folder(), Vec::new());
        let path = folder.path().join("log");
        for name in [b'a', b'b'] {
            let options = OpenOptions::new().read(true).append(true).create(true);
            let mut log = options.open(&path).await.unwrap();
            let append = async move {
                for number in 0..100 {
                    log.write_all(&[name, number]).await.unwrap();
                    let (end, mut record) = (log.seek(SeekFrom::Current(0)).await.unwrap(), [0; 2]);
                    log.read_exact_at(&mut record, end - 2).await.unwrap();
                    assert_eq!(record, [name, number]);
                }
            };
            appenders.push(fork(append).await);
        }
        for appender in appenders {
            appender.join().await.unwrap();
        }
        assert_eq!(fs::metadata(&path).await.unwrap().len(), 400);
    });
}
