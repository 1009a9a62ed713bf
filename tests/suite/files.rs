//! Files.

use crate::support::*;
use std::io::ErrorKind;
use unspool::fs::{self, File};

#[test]
fn a_file_is_read_at_any_offset() {
    on_each_backend(|| async {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        std::fs::write(&path, numbered(1000)).unwrap();
        let file = File::open(&path).await.unwrap();
        let mut buffer = [0; 64];
        assert_eq!(file.read_at(&mut buffer, 990).await.unwrap(), 10);
        assert_eq!(buffer[..10], numbered(1000)[990..]);
        assert_eq!(file.read_at(&mut buffer, 1000).await.unwrap(), 0);
        assert_eq!(file.metadata().await.unwrap().len(), 1000);
        assert!(fs::metadata(folder.path()).await.unwrap().is_dir());

        let error = File::open(folder.path().join("missing")).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NotFound);
        assert!(error.to_string().contains("missing"));
    });
}
