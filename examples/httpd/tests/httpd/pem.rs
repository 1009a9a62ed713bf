//! Certificates and keys as people save them.

use crate::harness::{HELLO, Server};
use crate::startup::assert_fails;
use crate::tls::Identity;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::version::TLS13;
use std::fs;
use std::process::Command;

fn utf_16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn any_way_of_saving_the_text_will_do() {
    let identity = Identity::new();
    let [cert, key] = [&identity.cert, &identity.key].map(|it| fs::read_to_string(it).unwrap());
    let ways: [fn(&str) -> Vec<u8>; 9] = [
        |pem| format!("\u{feff}{pem}").into(),
        |pem| pem.replace('\n', " \r\n").into(),
        |pem| utf_16(&pem.replace('\n', "\r\n"), u16::to_le_bytes),
        |pem| utf_16(pem, u16::to_be_bytes),
        |pem| format!("Bag Attributes\n  friendlyName: é\n{pem}\nRegards").into(),
        |pem| format!("  {}", pem.trim().replace('\n', "\n\t\u{a0}")).into(),
        |pem| format!("\"{}\"", pem.replace('\n', "\\n")).into(),
        |pem| pem.trim().replace('\n', " ").into(),
        |pem| {
            let parameters = "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n";
            format!("{parameters}-----END EC PARAMETERS-----\n{pem}").into()
        },
    ];
    for save in ways {
        for parts in [[&cert, &key], [&key, &cert]] {
            fs::write(&identity.cert, parts.map(|pem| save(pem)).concat()).unwrap();
            let server = Server::with_options(&["--cert", &identity.cert]);
            assert_eq!(identity.connect(&server, &TLS13).get("/hello.txt").body, HELLO);
        }
    }
}

#[test]
fn der_will_do() {
    let identity = Identity::new();
    let key = KeyPair::from_pem(&fs::read_to_string(&identity.key).unwrap()).unwrap();
    fs::write(&identity.cert, &identity.root).unwrap();
    fs::write(&identity.key, key.serialize_der()).unwrap();
    assert_eq!(identity.connect(&identity.serve(&[]), &TLS13).get("/hello.txt").body, HELLO);
}

#[test]
fn base64_without_the_first_and_last_line_will_do() {
    let identity = Identity::new();
    for path in [&identity.cert, &identity.key] {
        let pem = fs::read_to_string(path).unwrap();
        fs::write(path, String::from_iter(pem.lines().filter(|it| !it.starts_with('-')))).unwrap();
    }
    assert_eq!(identity.connect(&identity.serve(&[]), &TLS13).get("/hello.txt").body, HELLO);
}

#[test]
fn an_ec_key_needs_no_public_point() {
    let (mut identity, other) = (Identity::new(), Identity::new());
    let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let cert = CertificateParams::new(["127.0.0.1".into()]).unwrap().self_signed(&key).unwrap();
    fs::write(&identity.cert, cert.pem()).unwrap();
    identity.root = cert.der().clone();
    // The secret of a P-256 key in PKCS#8 is at this place.
    let der = key.serialize_der();
    let (algorithm, secret) = (&der[3..27], &der[36..68]);
    let sec1 = [b"\x30\x25\x02\x01\x01\x04\x20", secret].concat();
    let pkcs8 = [b"\x30\x41", algorithm, b"\x04\x27", &sec1].concat();
    for bare in [sec1, pkcs8] {
        fs::write(&identity.key, bare).unwrap();
        assert_eq!(identity.connect(&identity.serve(&[]), &TLS13).get("/hello.txt").body, HELLO);
    }
    let options = ["--cert", &other.cert, "--key", &identity.key, "--listen", "127.0.0.1:0"];
    assert_fails(&options, &[&identity.key, "public point"]);
}

#[test]
fn of_several_renewals_in_a_file_the_best_is_sent_alone() {
    let mut identity = Identity::new();
    let key = KeyPair::from_pem(&fs::read_to_string(&identity.key).unwrap()).unwrap();
    let renewals = [(2000, 2001), (2000, 2200), (2000, 2300), (2400, 2500)].map(|years| {
        let mut parameters = CertificateParams::new(["127.0.0.1".into()]).unwrap();
        parameters.not_before = rcgen::date_time_ymd(years.0, 1, 1);
        parameters.not_after = rcgen::date_time_ymd(years.1, 1, 1);
        parameters.self_signed(&key).unwrap()
    });
    fs::write(&identity.cert, String::from_iter(renewals.iter().map(|it| it.pem()))).unwrap();
    identity.root = renewals[2].der().clone();
    let server = identity.serve(&[]);
    let mut client = identity.connect(&server, &TLS13);
    assert_eq!(client.get("/hello.txt").body, HELLO);
    assert_eq!(client.inner().conn.peer_certificates().unwrap(), [identity.root]);
}

#[test]
fn a_chain_is_sent_in_order_whatever_its_order_in_the_file() {
    let authority = |name: &str| {
        let mut parameters = CertificateParams::default();
        parameters.distinguished_name.push(DnType::CommonName, name);
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters
    };
    let new_key = || KeyPair::generate().unwrap();
    let root = CertifiedIssuer::self_signed(authority("root"), new_key()).unwrap();
    let middle = CertifiedIssuer::signed_by(authority("middle"), new_key(), &root).unwrap();
    let (key, parameters) = (new_key(), CertificateParams::new(["127.0.0.1".into()]).unwrap());
    let leaf = parameters.signed_by(&key, &middle).unwrap();

    let mut identity = Identity::new();
    identity.root = root.der().clone();
    fs::write(&identity.cert, [root.pem(), middle.pem(), leaf.pem(), middle.pem()].concat())
        .unwrap();
    fs::write(&identity.key, key.serialize_pem()).unwrap();
    let server = identity.serve(&[]);
    let mut client = identity.connect(&server, &TLS13);
    assert_eq!(client.get("/hello.txt").body, HELLO);
    let sent = client.inner().conn.peer_certificates().unwrap();
    assert_eq!(sent, [leaf.der(), middle.der(), root.der()].map(Clone::clone));
}

#[test]
fn a_message_names_the_file_the_cause_and_the_remedy() {
    let (ours, other) = (Identity::new(), Identity::new());
    let fails = |cert: &str, key: &str, words: &[&str]| {
        assert_fails(&["--cert", cert, "--key", key, "--listen", "127.0.0.1:0"], words);
    };
    fails(&ours.key, &ours.cert, &[&ours.key, "swap --cert and --key"]);
    fails(&ours.key, &ours.key, &[&ours.key, "no certificates", "BEGIN CERTIFICATE"]);
    fails(&ours.cert, &ours.cert, &[&ours.cert, "no unencrypted private key", "--key"]);
    fails(&ours.cert, &other.key, &[&ours.cert, &other.key, "belongs to none", "give the key"]);
    fails(&ours.cert, "absent", &["absent", "No such file", "check"]);
    fails("/dev/zero", &ours.key, &["/dev/zero", "larger than"]);
    fails("/dev/null", &ours.key, &["/dev/null", "empty"]);

    let [cert, key] = [&ours.cert, &ours.key].map(|it| fs::read_to_string(it).unwrap());
    for cut in [12, 100, cert.len() - 30] {
        fs::write(&other.cert, format!("{cert}{}", &cert[..cut])).unwrap();
        fails(&other.cert, &ours.key, &[&other.cert, "certificate 2 is cut short", "copy it"]);
    }
    fs::write(&other.key, &key[..100]).unwrap();
    fails(&ours.cert, &other.key, &[&other.key, "cut short", "copy it"]);
}

#[test]
#[ignore = "needs the openssl and curl commands"]
fn what_openssl_writes_is_served_or_explained() {
    let folder = tempfile::tempdir().unwrap();
    let [cert, key] = ["c", "k"].map(|name| folder.path().join(name).display().to_string());
    let ec = |curve| format!("ecparam -genkey -name {curve} -out k");
    let (rsa, p256, sign) =
        ("genrsa -out k 2048", &ec("P-256"), "req -x509 -key k -subj /CN=a -out c");
    let request = "req -new -key k -subj /CN=a -out c";
    let cases: &[(&[&str], &[&str])] = &[
        (&[p256, sign], &[]),
        (&[&ec("P-384"), sign, "x509 -in c -trustout -addtrust serverAuth -out c"], &[]),
        (&["genpkey -algorithm ed25519 -out k", sign], &[]),
        (&["genrsa -traditional -out k 2048", request, "x509 -req -in c -key k -out c"], &[]),
        (&[rsa, sign, "x509 -in c -outform DER -out c", "rsa -in k -outform DER -out k"], &[]),
        (&[p256, sign, "x509 -in c -text -out c", "ec -in k -outform DER -out k"], &[]),
        (&[&ec("P-521"), sign], &[&key, "P-521", "P-256"]),
        (&[&ec("secp256k1"), sign], &[&key, "secp256k1", "P-256"]),
        (&[&ec("P-256 -param_enc explicit"), sign], &[&key, "explicit", "P-256"]),
        (&["genpkey -algorithm ed448 -out k", sign], &[&key, "Ed448", "Ed25519"]),
        (&["genrsa -out k 1024", sign], &[&key, "size", "2048"]),
        (&[p256, request], &[&cert, "CSR", "issued"]),
        (&[p256, sign, "pkey -in k -pubout -out k"], &[&key, "public key"]),
        (&[p256, sign, "pkey -in k -aes128 -passout pass:1234 -out k"], &[&key, "openssl pkey"]),
        (&[p256, sign, "ec -in k -aes128 -passout pass:1234 -out k"], &[&key, "passphrase"]),
        (
            &[p256, sign, "pkcs8 -topk8 -in k -passout pass:1234 -outform DER -out k"],
            &[&key, "passphrase"],
        ),
        (
            &[p256, sign, "pkcs12 -export -in c -inkey k -passout pass: -out c"],
            &[&cert, "PKCS#12", "openssl pkcs12"],
        ),
        (&[p256, sign, "crl2pkcs7 -nocrl -certfile c -out c"], &[&cert, "openssl pkcs7"]),
    ];
    for (commands, complaint) in cases {
        for command in *commands {
            // Some commands empty their output before they read their input.
            let (name, words) = (&command[command.find("-out ").unwrap() + 5..][..1], command);
            let words = words.replace(&format!("-out {name}"), "-out new");
            let made = Command::new("openssl").args(words.split(' ')).current_dir(&folder).output();
            assert!(made.unwrap().status.success(), "{command}");
            fs::rename(folder.path().join("new"), folder.path().join(name)).unwrap();
        }
        let options = ["--cert", &cert, "--key", &key];
        if complaint.is_empty() {
            let server = Server::with_options(&options);
            let url = format!("https://{}/hello.txt", server.address);
            let got = Command::new("curl").args(["-qsk", "-m30", "--noproxy", "*", &url]).output();
            assert_eq!(got.unwrap().stdout, HELLO, "{commands:?}");
        } else {
            assert_fails(&[&options[..], &["--listen", "127.0.0.1:0"]].concat(), complaint);
        }
    }
}
