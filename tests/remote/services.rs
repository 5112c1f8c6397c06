//! What the real services do and the emulators do not: limited roles, slow links, dropped blocks.

use std::time::Duration;

use super::relay::Action;
use super::storage::{count, export, ingest};
use super::stores::{KEY_ID, SECRET, Service, Store};
use crate::context::{Project, assert_says};

const DENIED: Action = Action::Refuse(403, "AccessDenied");

#[test]
#[ignore = "needs azurite-blob; .ci/run runs it"]
fn no_blob_is_deleted_while_it_has_staged_blocks() {
    let store = Store::start(Service::Azure);
    let project = store.project(&export("path: STORE/out, format: csv, parts: 2"));
    project.write("in.csv", "n\n1\n2\n").run();
    store.requests();
    project.write("in.csv", "n\n3\n4\n").run();

    let mut staged = Vec::new();
    for request in store.requests() {
        let (method, target) = request.split_once(' ').unwrap();
        let (blob, query) = target.split_once('?').unwrap_or((target, ""));
        if query.contains("blockid=") {
            staged.push(blob.to_owned());
        } else if query.contains("comp=blocklist") {
            staged.retain(|other| other != blob);
        } else if !["GET", "HEAD"].contains(&method) {
            assert!(!query.contains("comp=batch"), "{request}");
            assert!(!staged.iter().any(|other| other == blob), "{request}");
        }
    }
    assert_eq!(store.get("out/part-00001.csv"), b"n\n4\n");
}

#[test]
#[ignore = "needs azurite-blob; .ci/run runs it"]
fn blocks_that_azure_has_dropped_are_sent_again() {
    let store = Store::start(Service::Azure);
    let mut is_first = true;
    store.rule(move |line| {
        let is_dropped = line.contains("blocklist") && std::mem::take(&mut is_first);
        match is_dropped {
            true => Action::Refuse(400, "InvalidBlockList"),
            false => Action::Pass,
        }
    });
    let project = store.project(&export("path: STORE/out, format: csv, parts: 1"));
    project.write("in.csv", "n\n1\n").run();

    assert_eq!(count(&store.requests(), &["blockid="]), 2);
    assert_eq!(store.get("out/part-00000.csv"), b"n\n1\n");
}

#[test]
#[ignore = "needs moto_server; .ci/run runs it"]
fn a_role_for_one_prefix_reads_and_publishes_without_bulk_delete() {
    let store = Store::start(Service::S3);
    store.put([("team/in/a.csv", "n\n1\n2\n"), ("team/closed.csv", "n\n")]);
    let mut existing = vec!["/data/team/in/a.csv".to_owned()];
    store.rule(move |line| {
        let (method, target) = line.split_once(' ').unwrap();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        match method {
            "POST" if query.starts_with("delete") => Action::Refuse(501, "NotImplemented"),
            "GET" if query.contains("prefix=team%2F") => Action::Pass,
            "GET" | "HEAD" if !existing.iter().any(|other| other == path) => DENIED,
            _ => {
                existing.push(path.to_owned());
                Action::Pass
            }
        }
    });

    let stages = |parts| {
        ingest("s3://data/team/in")
            + "one: {uses: export, inputs: rows, with: {path: s3://data/team/one.csv}}\n"
            + "many: {uses: export, inputs: rows, with: "
            + &format!("{{path: s3://data/team/many, format: csv, parts: {parts}}}}}")
    };
    let project = store.project(&stages(2));
    project.run();
    project.stages(&stages(1)).run();
    assert_eq!(store.get("team/one.csv"), b"n\n1\n2\n");
    assert_eq!(store.list("team/many/part-"), ["00000.csv"]);

    let error = |path| store.project(&ingest(path)).taxiway(&["run"]).stderr;
    assert_says(&error("STORE/team/missing.csv"), &["no file matches"]);
    assert_says(&error("STORE/team/closed.csv"), &["cannot read", "403"]);
    assert_says(&error("STORE/other"), &["cannot list", "403"]);
}

#[test]
#[ignore = "needs python3; .ci/run runs it"]
fn a_slow_link_is_waited_for_and_a_silent_one_is_not() {
    let store = Store::start(Service::Google);
    let text = format!("text\n{}", format!("{}\n", "x".repeat(999)).repeat(1500));
    let impatient = |stages: &str| store.project(stages).env("GOOGLE_TIMEOUT", "1s");

    // The file takes three seconds each way.
    store.slow_down(Duration::from_micros(2));
    let writer = impatient(&export("path: STORE/a.csv"));
    writer.write("in.csv", &text).run();
    let reader = impatient(&ingest("STORE/a.csv"));
    reader.run();
    assert!(reader.csv("rows") == text);
    assert_eq!(count(&store.requests(), &["PUT"]), 1);

    store.rule(|_| Action::Stall);
    let error = reader.taxiway(&["run"]).stderr;
    assert_says(&error, &["gs://data/a.csv", "silent for 1s"]);
    assert_eq!(store.requests().len(), 2);
}

#[test]
#[ignore = "needs python3; .ci/run runs it"]
fn an_object_that_google_would_unpack_is_read_as_stored() {
    // `printf 'n\n7\n' | gzip -n`
    const PACKED: &[u8] = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03\xcb\xe3\
        \x32\xe7\x02\x00\xd0\x93\xf8\x87\x04\x00\x00\x00";
    let store = Store::start(Service::Google);
    store.put_exactly("a.csv", PACKED, &["Content-Encoding=gzip"]);
    let project = store.project(&ingest("STORE/a.csv"));
    project.run();

    assert_eq!(project.csv("rows"), "n\n7\n");
}

#[test]
#[ignore = "needs azurite-blob; .ci/run runs it"]
fn an_empty_azure_folder_is_no_file() {
    let store = Store::start(Service::Azure);
    store.put([("in/a.csv", "n\n1\n")]);
    store.put_exactly("in/empty", b"", &["x-ms-meta-hdi_isfolder=true"]);
    let project = store.project(&ingest("STORE/in"));

    assert_eq!(project.run().warnings("rows"), "");
    assert_eq!(project.csv("rows"), "n\n1\n");
    assert_eq!(project.run_with(&["--force"]).metric("rows", "files"), 1.0);
}

#[test]
#[ignore = "needs azurite-blob; .ci/run runs it"]
fn a_connection_string_with_only_a_signature_reads_and_writes() {
    let store = Store::start(Service::Azure);
    store.put([("in.csv", "n\n1\n2\n")]);
    let connection = format!(
        "blobendpoint={}/acct/;SharedAccessSignature={}",
        store.endpoint(),
        store.shared_access_signature()
    );
    let stages = |parts| {
        let options = format!("path: az://data/out, format: csv, parts: {parts}");
        export(&options).replace("in.csv", "az://data/in.csv")
    };
    let project = Project::new(&stages(2))
        .env("NO_PROXY", "127.0.0.1")
        .env("AZURE_STORAGE_KEY", "d3Jvbmc=")
        .env("AZURE_STORAGE_CONNECTION_STRING", &connection);
    project.run();
    project.stages(&stages(1)).run();

    assert_eq!(store.list("out/part-"), ["00000.csv"]);
    assert_eq!(store.get("out/part-00000.csv"), b"n\n1\n2\n");
}

#[test]
#[ignore = "needs moto_server; .ci/run runs it"]
fn an_aws_profile_gives_the_keys_and_the_endpoint() {
    let store = Store::start(Service::S3);
    store.put([("a.csv", "n\n1\n")]);
    let mut project = Project::new(&ingest("s3://data/a.csv"));
    let home = project.path("home");
    let endpoint = store.endpoint();
    // Whatever goes wrong, no request can leave for another host.
    let variables = [
        ("HOME", home.to_str().unwrap()),
        ("AWS_PROFILE", "work"),
        ("AWS_PROXY_URL", &endpoint),
        ("AWS_PROXY_EXCLUDES", "127.0.0.1"),
        ("AWS_METADATA_ENDPOINT", &endpoint),
        ("NO_PROXY", "127.0.0.1"),
    ];
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("AWS_")) {
        project = project.env(&name, "");
    }
    for (name, value) in variables {
        project = project.env(name, value);
    }
    let keys = format!("[work]\naws_access_key_id={KEY_ID}\naws_secret_access_key={SECRET}\n");
    project.write("home/.aws/credentials", keys);
    let config = format!("[profile work]\nendpoint_url = {endpoint}\n");
    project.write("home/.aws/config", config).run();
    assert_eq!(project.csv("rows"), "n\n1\n");

    // S3 quotes the key's id when it does not know it.
    store.rule(|_| Action::Refuse(403, KEY_ID));
    let error = project.taxiway(&["run"]).stderr;
    assert_says(&error, &["<aws_access_key_id>"]);
    assert!(!error.contains(KEY_ID));
}
