//! Reading from and publishing to object storage. Each scenario runs on S3, Azure and Google.

use std::fs;
use std::path::Path;

use super::stores::{KEY_ID, SECRET, Service, Store};
use crate::context::{assert_near, assert_says};

macro_rules! on_all_stores {
    ($($scenario:ident),* $(,)?) => {$(
        mod $scenario {
            use super::{Service, Store};

            #[test]
            #[ignore = "needs moto_server; .ci/run runs it"]
            fn s3() {
                super::$scenario(&Store::start(Service::S3));
            }

            #[test]
            #[ignore = "needs azurite-blob; .ci/run runs it"]
            fn azure() {
                super::$scenario(&Store::start(Service::Azure));
            }

            #[test]
            #[ignore = "needs python3; .ci/run runs it"]
            fn google() {
                super::$scenario(&Store::start(Service::Google));
            }
        }
    )*};
}

on_all_stores!(
    globs_and_folders_choose_objects,
    odd_keys_are_read_and_folder_markers_are_not,
    table_formats_are_refused,
    only_changed_objects_are_downloaded_again,
    a_large_export_goes_in_pieces_and_reads_back_in_ranges,
    a_model_is_saved_and_scored_and_no_credential_is_kept,
    a_folder_is_restored_and_replaced,
    a_failed_export_does_not_look_complete,
);

pub fn ingest(path: &str) -> String {
    format!("rows: {{uses: ingest, with: {{path: '{path}'}}}}\n")
}

pub fn export(options: &str) -> String {
    ingest("in.csv") + &format!("saved: {{uses: export, inputs: rows, with: {{{options}}}}}")
}

/// How many requests hold all of these pieces.
pub fn count(requests: &[String], pieces: &[&str]) -> usize {
    requests
        .iter()
        .filter(|line| pieces.iter().all(|piece| line.contains(piece)))
        .count()
}

fn globs_and_folders_choose_objects(store: &Store) {
    store.put([
        ("in/2012/a b+é.csv", "n\n1\n"),
        ("in/2013/a.csv", "n\n2\n"),
        ("in/2013/b.txt", "n\n3\n"),
        ("in/2013/_notes.csv", "n\n4\n"),
        ("inner/c.csv", "n\n5\n"),
    ]);
    let cases = [
        ("in", "n\n1\n2\n3\n"),
        ("in/**/*.csv", "n\n1\n2\n"),
        ("in/201[3-9]/?.*", "n\n2\n3\n"),
        ("in/2012/a b+é.csv", "n\n1\n"),
    ];

    for (path, rows) in cases {
        let project = store.project(&ingest(&format!("STORE/{path}")));
        project.run();
        assert_eq!(project.csv("rows"), rows, "{path}");
    }

    let nothing = store
        .project(&ingest("STORE/in/*.parquet"))
        .taxiway(&["run"]);
    assert_ne!(nothing.code, Some(0));
    assert_says(&nothing.stderr, &["no file matches", "in/*.parquet"]);
}

/// The column `n` of what a path gives, in one line.
fn numbers(store: &Store, path: &str) -> String {
    let project = store.project(&ingest(&format!("STORE/{path}")));
    assert_eq!(project.run().warnings("rows"), "", "{path}");
    let rows = project.query("SELECT n FROM rows ORDER BY n");
    rows.lines().skip(1).collect::<Vec<_>>().join(" ")
}

fn odd_keys_are_read_and_folder_markers_are_not(store: &Store) {
    let mut keys = vec![
        "in/a//b.csv",
        "in/copy[1].csv",
        "in/copy1.csv",
        "in/run[2]/50% a%20b#.csv",
        "years/y=2011/m=1/a.csv",
    ];
    let mut cases = vec![
        ("in/a//b.csv", "0"),
        ("in/a//*.csv", "0"),
        ("in/copy[1].csv", "1"),
        ("in/copy[0-9].csv", "2"),
        ("in//copy1.csv", "2"),
        ("in/run[2]", "3"),
        ("in/run[2]/*.csv", "3"),
        ("in/run[2]/50% a%20b#.csv", "3"),
        ("in/", "0 1 2 3"),
        ("years/y=201?/m=1/*.csv", "4"),
    ];
    // Azure has no such names.
    if !store.url().starts_with("az") {
        keys.extend(["dots/./a.csv", "dots/../a.csv"]);
        cases.extend([("dots", "5 6"), ("dots/../a.csv", "6")]);
    }
    for (number, key) in keys.iter().enumerate() {
        store.put_exactly(key, format!("n\n{number}\n").as_bytes(), &[]);
    }
    for marker in ["in/", "in/empty/", "in/run[2]_$folder$"] {
        store.put_exactly(marker, b"", &[]);
    }

    for (path, expected) in cases {
        assert_eq!(numbers(store, path), expected, "{path}");
    }
    let writer = store.project(&export("path: STORE/out//a.csv"));
    let error = writer.write("in.csv", "n\n1\n").fails(2, &["check"]);
    assert_says(&error, &["out//a.csv", "without `//`"]);
}

fn table_formats_are_refused(store: &Store) {
    let manifests = (0..110).map(|n| format!("lake/iceberg/metadata/a{n}-m0.avro"));
    let keys = [
        "lake/delta/_delta_log/0.csv",
        "lake/delta/day=1/a.csv",
        "lake/iceberg/metadata/v1.metadata.json",
        "lake/iceberg/data/a.csv",
        "lake/hudi/.hoodie/hoodie.properties",
        "lake/hudi/2020/01/a.csv",
        "lake/plain/metadata/a.txt",
        "lake/plain/data/a.txt",
    ];
    let keys = manifests.chain(keys.map(str::to_owned));
    store.put(keys.map(|key| (key, "n\n1\n")));

    let refused = [
        ("lake", "data/lake/delta is a Delta table"),
        ("lake/delta", "Delta"),
        ("lake/delta/day=1/*.csv", "Delta"),
        ("lake/iceberg/data", "Iceberg"),
        ("lake/i*/data/*", "Iceberg"),
        ("lake/hudi/2020/01", "Hudi"),
    ];
    for (path, expected) in refused {
        let project = store.project(&ingest(&format!("STORE/{path}")));
        assert_says(&project.fails(2, &["check"]), &[expected]);
    }
    for path in ["delta/day=1/a.csv", "delta/_delta_log/*", "plain/data"] {
        assert_eq!(numbers(store, &format!("lake/{path}")), "1", "{path}");
    }
}

/// 9 MB, which is more than one piece of an upload.
fn large_csv() -> String {
    let rows = (0..9000).map(|n| format!("{n},{}\n", format!("row{n:07}").repeat(100)));
    ["n,text\n".to_owned()].into_iter().chain(rows).collect()
}

fn only_changed_objects_are_downloaded_again(store: &Store) {
    let large = large_csv();
    store.put([("in/a.csv", "n,text\n-1,old\n"), ("in/b.csv", &large)]);
    let project = store.project(&ingest("STORE/in"));
    project.run();

    assert!(store.received() > large.len());

    store.requests();
    assert_eq!(project.run().in_state("cached"), ["rows"]);
    assert_eq!(count(&store.requests(), &["/in/"]), 0);

    store.put([("in/a.csv", "n,text\n-1,new\n")]);
    assert_eq!(project.run().parts("rows"), (1, 1));

    let requests = store.requests();
    assert_eq!(count(&requests, &["/in/a.csv"]), 1, "{requests:?}");
    assert_eq!(count(&requests, &["/in/b.csv"]), 0, "{requests:?}");
    assert!(project.csv("rows").starts_with("n,text\n-1,new\n0,"));

    // The kept start of an object is fetched again if it is damaged.
    let folder = project.path(".taxiway/excerpts");
    let excerpts: Vec<_> = fs::read_dir(folder).unwrap().collect();
    assert!(!excerpts.is_empty());
    for excerpt in excerpts {
        let path = excerpt.unwrap().path();
        let mut bytes = fs::read(&path).unwrap();
        *bytes.last_mut().unwrap() ^= 1;
        fs::write(path, bytes).unwrap();
    }

    project.ok(&["run", "--force"]);
    assert!(project.csv("rows") == large.replacen('\n', "\n-1,new\n", 1));
}

fn a_large_export_goes_in_pieces_and_reads_back_in_ranges(store: &Store) {
    let text = large_csv();
    let writer = store.project(&export("path: STORE/large.csv"));

    writer.write("in.csv", &text).run();
    let requests = store.requests();
    let s3_pieces = count(&requests, &["PUT", "partNumber="]);
    let azure_pieces = count(&requests, &["PUT", "blockid="]);
    assert_eq!(s3_pieces + azure_pieces, 2, "{requests:?}");
    assert!(store.get("large.csv") == text.as_bytes());

    let reader = store.project(&ingest("STORE/large.csv"));
    reader.run();
    assert!(reader.csv("rows") == text);
    assert!(count(&store.requests(), &["GET", "/large.csv"]) > 1);
}

fn a_model_is_saved_and_scored_and_no_credential_is_kept(store: &Store) {
    // One flight in four is late where x is 0, and three in four where it is 1.
    let train = "late,x\n1,0\n0,0\n0,0\n0,0\n1,1\n1,1\n1,1\n0,1\n";
    store.put([("train.csv", train), ("new.csv", "x\n0\n1\n")]);
    let fit =
        "model: {uses: logit, inputs: rows, with: {formula: late ~ x, path: STORE/model.json}}";
    let project = store.project(&(ingest("STORE/train.csv") + fit));

    let run = project.taxiway(&["run"]).expect(0);
    let [model, data, scored] =
        ["model.json", "new.csv", "scored.csv"].map(|key| format!("{}/{key}", store.url()));
    project.ok(&["score", &model, &data, "-o", &scored]);
    let scored = String::from_utf8(store.get("scored.csv")).unwrap();
    let scores: Vec<f64> = scored
        .lines()
        .skip(1)
        .map(|row| row.rsplit(',').next().unwrap().parse().unwrap())
        .collect();
    assert_eq!(scores.len(), 2);
    assert_near(scores[0], 0.25, 1e-6);
    assert_near(scores[1], 0.75, 1e-6);

    project.ok(&["report"]);
    project.write("printed", run.stdout + &run.stderr);
    project.write("model.json", store.get("model.json"));
    project.stages(&ingest(&format!("{}-missing/a.csv", store.url())));
    let failed = project.taxiway(&["run"]);
    assert_says(&failed.stderr, &["data-missing"]);

    project.write("failed", failed.stdout + &failed.stderr);
    assert_no_credential(&project.path(""));
}

fn assert_no_credential(path: &Path) {
    if path.is_dir() {
        for entry in fs::read_dir(path).unwrap() {
            assert_no_credential(&entry.unwrap().path());
        }
        return;
    }
    let text = String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned();

    assert!(
        !text.contains(SECRET) && !text.contains(KEY_ID),
        "{} holds a credential",
        path.display()
    );
}

fn a_folder_is_restored_and_replaced(store: &Store) {
    let project = store.project(&export("path: STORE/out, format: csv, parts: 2"));

    project.write("in.csv", "n\n1\n2\n").run();
    store.requests();
    project.run();
    assert_eq!(count(&store.requests(), &["PUT"]), 0);

    store.delete("out/part-00000.csv");
    store.put([("out/part-00001.csv", "n\n9\n"), ("out/_mine.txt", "mine")]);
    project.run();
    assert_eq!(store.get("out/part-00000.csv"), b"n\n1\n");
    assert_eq!(store.get("out/part-00001.csv"), b"n\n2\n");

    project.stages(&export(&format!("path: {}/out, parts: 1", store.url())));
    project.run();
    let expected = [
        ".taxiway-files",
        "_SUCCESS",
        "_mine.txt",
        "_taxiway.json",
        "part-00000.parquet",
    ];
    assert_eq!(store.list("out/"), expected);

    let reader = store.project(&ingest("STORE/out"));
    reader.run();
    assert_eq!(reader.csv("rows"), "n\n1\n2\n");
}

fn a_failed_export_does_not_look_complete(store: &Store) {
    let writer = store.project(&export("path: STORE/out, format: csv, parts: 2"));
    let reader = store.project(&ingest("STORE/out"));

    writer.write("in.csv", "n\n1\n2\n").run();
    let read = || {
        reader.run();
        reader.csv("rows")
    };

    // While files are being uploaded, the earlier export stands.
    store.cut(Some(&["PUT", "part-00001"]));
    store.requests();
    writer.write("in.csv", "n\n3\n4\n");
    let error = writer.fails(1, &["run"]);
    assert_says(&error, &["cannot write", "part-00001.csv"]);
    let tries = count(&store.requests(), &["PUT", "part-00001"]);
    assert_eq!(tries, 6, "one try and five retries");
    assert_eq!(read(), "n\n1\n2\n");

    // While they are being put in place, the folder has neither its sidecar nor its mark.
    let commit = if store.url().starts_with("az") {
        "comp=blocklist"
    } else {
        "?uploadId="
    };
    store.cut(Some(&["part-00000", commit]));
    writer.fails(1, &["run"]);
    let expected = [".taxiway-files", "part-00000.csv", "part-00001.csv"];
    assert_eq!(store.list("out/"), expected);

    let stderr = reader.taxiway(&["run"]).stderr;
    assert_says(&stderr, &["an export that did not finish"]);

    store.cut(None);
    writer.run();
    assert_eq!(read(), "n\n3\n4\n");
}

#[test]
#[ignore = "needs moto_server; .ci/run runs it"]
fn a_listing_goes_past_its_first_page() {
    let store = Store::start(Service::S3);
    store.put((0..1010).map(|n| (format!("in/{n:04}.csv"), format!("n\n{n}\n"))));
    let project = store.project(&ingest("STORE/in/?00[19].csv"));
    project.run();

    assert_eq!(project.csv("rows"), "n\n1\n9\n1001\n1009\n");
    assert!(count(&store.requests(), &["continuation-token"]) > 0);
}

#[test]
#[ignore = "needs azurite-blob; .ci/run runs it"]
fn hadoop_addresses_reach_azure() {
    let store = Store::start(Service::Azure);
    store.put([("in/a.csv", "n\n1\n")]);
    let saved = "saved: {uses: export, inputs: rows, \
                 with: {path: 'abfss://data@acct.dfs.core.windows.net/b.csv'}}";
    let rows = ingest("wasbs://data@acct.blob.core.windows.net/in/*.csv");

    store.project(&(rows + saved)).run();
    assert_eq!(store.get("b.csv"), b"n\n1\n");
}

#[test]
#[ignore = "needs azurite-blob; .ci/run runs it"]
fn a_wrong_key_is_refused_and_not_shown() {
    let store = Store::start(Service::Azure);
    let wrong = "dGhlIHdyb25nIGtleSE=";

    let refused = store
        .project(&ingest("STORE/in/*.csv"))
        .env("AZURE_STORAGE_KEY", wrong)
        .taxiway(&["run"]);
    let pieces = ["cannot list az://data/in", "403", "credentials"];
    assert_says(&refused.stderr, &pieces);
    assert!(!refused.stderr.contains(wrong));
}

#[test]
#[ignore = "needs azurite-blob; .ci/run runs it"]
fn a_connection_string_overrides_the_other_variables() {
    let store = Store::start(Service::Azure);
    store.put([("a.csv", "n\n1\n")]);
    let (_, endpoint) = store
        .environment()
        .into_iter()
        .find(|(name, _)| name.ends_with("ENDPOINT"))
        .unwrap();
    let connection = format!(
        "DefaultEndpointsProtocol=http;AccountName=acct;AccountKey={SECRET};\
         BlobEndpoint={endpoint};"
    );
    let project = store
        .project(&ingest("STORE/a.csv"))
        .env("AZURE_STORAGE_KEY", "d3Jvbmc=");
    let project = project.env("AZURE_STORAGE_CONNECTION_STRING", &connection);
    project.run();

    assert_eq!(project.csv("rows"), "n\n1\n");
}
