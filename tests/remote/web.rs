//! Reading from web servers, good and bad.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use super::storage::{export, ingest};
use crate::context::{Project, assert_says};

/// What a server does. None of them answers HEAD.
#[derive(Clone, Copy, Debug, Default)]
struct Abilities {
    ranges: bool,
    length: bool,
    etag: Etag,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Etag {
    #[default]
    None,
    /// It never changes.
    Weak,
    Strong,
}

const ALL: Abilities = Abilities {
    ranges: true,
    length: true,
    etag: Etag::Strong,
};

#[derive(Default)]
struct Site {
    abilities: Abilities,
    content: String,
    revision: usize,
    /// How many answers had all of the content.
    downloads: usize,
    /// How many of the next answers break off.
    breaks: usize,
    /// Whether each answer is of a new revision.
    is_restless: bool,
}

/// Serves one file, at `/data.csv?format=csv` and by a redirect from `/latest`.
fn serve(abilities: Abilities, content: &str) -> (String, Arc<Mutex<Site>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}", listener.local_addr().unwrap());
    let site = Arc::new(Mutex::new(Site {
        abilities,
        content: content.to_owned(),
        ..Site::default()
    }));
    let shared = site.clone();
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let site = shared.clone();
            thread::spawn(move || answer(&client, &site));
        }
    });
    (address, site)
}

fn answer(mut client: &TcpStream, site: &Mutex<Site>) -> io::Result<()> {
    let lines = BufReader::new(client).lines().map_while(Result::ok);
    let request: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
    let range = request.iter().find_map(|line| {
        let (first, last) = line.strip_prefix("range: bytes=")?.split_once('-')?;
        Some((first.parse().ok()?, last.parse().ok()?))
    });
    let (head, body) = match request[0].trim_end_matches(" HTTP/1.1") {
        "GET /data.csv?format=csv" => site.lock().unwrap().file(range),
        "GET /latest" => (
            "302 Found\r\nLocation: /data.csv?format=csv".into(),
            "".into(),
        ),
        _ => ("404 Not Found".into(), String::new()),
    };
    let answer = format!("HTTP/1.1 {head}\r\nConnection: close\r\n\r\n{body}");
    client.write_all(answer.as_bytes())
}

impl Site {
    /// The status with the headers, and the body.
    fn file(&mut self, range: Option<(usize, usize)>) -> (String, String) {
        let size = self.content.len();
        let (mut head, mut body) = match range.filter(|_| self.abilities.ranges) {
            Some((first, last)) => (
                format!("206 Partial Content\r\nContent-Range: bytes {first}-{last}/{size}"),
                &self.content[first..=last],
            ),
            None => ("200 OK".to_owned(), &self.content[..]),
        };
        self.downloads += usize::from(body.len() == size);
        self.revision += usize::from(self.is_restless);

        head += "\r\nLast-Modified: Wed, 01 Jan 2020 00:00:00 GMT";
        match self.abilities.etag {
            Etag::None => {}
            Etag::Weak => head += "\r\nETag: W/\"same\"",
            Etag::Strong => head += &format!("\r\nETag: \"{}\"", self.revision),
        }
        if self.abilities.length {
            head += &format!("\r\nContent-Length: {}", body.len());
        }
        if self.breaks > 0 && body.len() > 1 {
            self.breaks -= 1;
            body = &body[..body.len() / 2];
        }
        (head, body.to_owned())
    }
}

fn project(stages: &str) -> Project {
    Project::new(stages).env("NO_PROXY", "127.0.0.1")
}

/// More than the first range of a reader.
fn table(last: u8) -> String {
    let rows: String = (0..40_000).map(|n| format!("{n}\n")).collect();
    format!("n\n{rows}{last}\n")
}

#[test]
fn any_server_is_read_and_a_change_is_always_seen() {
    for etag in [Etag::Strong, Etag::Weak, Etag::None] {
        for (ranges, length) in [(true, true), (false, true), (false, false)] {
            let abilities = Abilities {
                ranges,
                length,
                etag,
            };
            let (address, site) = serve(abilities, &table(1));
            let project = project(&ingest(&format!("{address}/latest")));
            project.ok(&["check"]);
            project.run();
            assert!(project.csv("rows") == table(1), "{abilities:?}");

            site.lock().unwrap().downloads = 0;
            assert_eq!(project.run().in_state("cached"), ["rows"], "{abilities:?}");
            if ranges {
                let expected = usize::from(etag != Etag::Strong);
                assert_eq!(site.lock().unwrap().downloads, expected, "{abilities:?}");
            }

            // It keeps its size and its date.
            site.lock().unwrap().content = table(2);
            site.lock().unwrap().revision += 1;
            project.run();
            assert!(project.csv("rows") == table(2), "{abilities:?}");
        }
    }
}

#[test]
fn an_answer_that_breaks_off_is_fetched_again() {
    for etag in [Etag::Strong, Etag::None] {
        let (address, site) = serve(Abilities { etag, ..ALL }, &table(1));
        site.lock().unwrap().breaks = 1;
        let project = project(&ingest(&format!("{address}/data.csv?format=csv#top")));
        project.run();

        assert!(project.csv("rows") == table(1));
    }
}

#[test]
fn a_file_that_changes_while_it_is_read_fails() {
    let (address, site) = serve(ALL, &table(1));
    site.lock().unwrap().is_restless = true;
    let output = project(&ingest(&format!("{address}/latest"))).taxiway(&["run"]);

    assert_says(&output.stderr, &["/latest", "changed while"]);
}

#[test]
fn what_cannot_be_read_or_written_is_refused() {
    let (address, _) = serve(ALL, "n\n1\n");
    let error = project(&ingest(&format!("{address}/*.csv"))).fails(2, &["run"]);
    assert_says(&error, &["/*.csv", "404", "one file"]);

    let writer = project(&export(&format!("path: '{address}/out.csv'")));
    let error = writer.write("in.csv", "n\n1\n").fails(2, &["check"]);
    assert_says(&error, &["/out.csv", "can only be read"]);
}

#[test]
fn a_signed_address_is_refused_and_not_shown() {
    let (address, _) = serve(ALL, "n\n1\n");
    let path = format!("{address}/a.csv?X-Amz-Expires=60&X-Amz-Signature=0123456789");
    let error = project(&ingest(&path)).fails(2, &["run"]);

    assert_says(&error, &["holds a credential", "X-Amz-Signature=***"]);
    assert!(!error.contains("0123456789"));
}
