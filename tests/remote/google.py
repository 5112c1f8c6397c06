"""The part of Google Cloud Storage's XML API that Taxiway uses, in memory, on a free loopback port."""

import gzip
import hashlib
import re
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote
from xml.sax.saxutils import escape

# Small, so that most listings have several pages.
PAGE = 3
OBJECTS: dict[str, bytes] = {}
# The keys that were stored with `Content-Encoding: gzip`.
PACKED: set[str] = set()
UPLOADS: dict[str, dict[int, bytes]] = {}


def etag(content: bytes) -> str:
    return f'"{hashlib.md5(content).hexdigest()}"'


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def answer(self, status: int, body: bytes | str = b"", headers: dict[str, str] | None = None) -> None:
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in {"Content-Length": str(len(body)), **(headers or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def route(self) -> None:
        path, _, query_text = self.path.partition("?")
        bucket, _, key = unquote(path[1:]).partition("/")
        query = dict(parse_qsl(query_text, keep_blank_values=True))
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.headers.get("Authorization", "").startswith("Bearer"):
            self.answer(401, "<Error><Code>AuthenticationRequired</Code></Error>")
        elif bucket != "data":
            self.answer(404, "<Error><Code>NoSuchBucket</Code></Error>")
        elif not key:
            self.list_objects(query)
        elif "uploads" in query or "uploadId" in query:
            self.multipart(key, query, body)
        elif self.command == "PUT":
            OBJECTS[key] = body
            if self.headers.get("Content-Encoding") == "gzip":
                PACKED.add(key)
            self.answer(200, headers={"ETag": etag(body)})
        elif key not in OBJECTS:
            self.answer(404, "<Error><Code>NoSuchKey</Code></Error>")
        elif self.command == "DELETE":
            del OBJECTS[key]
            self.answer(204)
        else:
            self.download(key)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = route

    def list_objects(self, query: dict[str, str]) -> None:
        keys = sorted(key for key in OBJECTS if key.startswith(query.get("prefix", "")))
        start = int(query.get("continuation-token", 0))
        end = start + PAGE if "list-type" in query else len(keys)
        xml = f"<IsTruncated>{str(end < len(keys)).lower()}</IsTruncated>"
        if end < len(keys):
            xml += f"<NextContinuationToken>{end}</NextContinuationToken>"
        for key in keys[start:end]:
            xml += f"<Contents><Key>{escape(key)}</Key><Generation>1</Generation>"
            xml += "<LastModified>2020-01-01T00:00:00.000Z</LastModified>"
            xml += f"<ETag>{etag(OBJECTS[key])}</ETag><Size>{len(OBJECTS[key])}</Size></Contents>"
        self.answer(200, f"<ListBucketResult>{xml}</ListBucketResult>")

    def multipart(self, key: str, query: dict[str, str], body: bytes) -> None:
        upload = query.get("uploadId", uuid.uuid4().hex)
        if "uploads" in query:
            UPLOADS[upload] = {}
            root = "InitiateMultipartUploadResult"
            self.answer(200, f"<{root}><UploadId>{upload}</UploadId></{root}>")
        elif self.command == "PUT":
            UPLOADS[upload][int(query["partNumber"])] = body
            self.answer(200, headers={"ETag": etag(body)})
        elif self.command == "DELETE":
            del UPLOADS[upload]
            self.answer(204)
        else:
            parts = UPLOADS.pop(upload)
            OBJECTS[key] = b"".join(parts[int(number)] for number in re.findall(rb"<PartNumber>(\d+)", body))
            root = "CompleteMultipartUploadResult"
            self.answer(200, f"<{root}><ETag>{etag(OBJECTS[key])}</ETag></{root}>")

    def download(self, key: str) -> None:
        content = OBJECTS[key]
        headers = {"ETag": etag(content), "Last-Modified": "Wed, 01 Jan 2020 00:00:00 GMT"}
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if self.headers.get("If-Match", etag(content)) != etag(content):
            self.answer(412)
        elif key in PACKED and "gzip" not in self.headers.get("Accept-Encoding", ""):
            # Decompressive transcoding, which ignores the range.
            self.answer(200, gzip.decompress(content), headers)
        elif wanted:
            first, last = int(wanted[1]), min(int(wanted[2]), len(content) - 1)
            headers["Content-Range"] = f"bytes {first}-{last}/{len(content)}"
            self.answer(206, content[first : last + 1], headers)
        else:
            self.answer(200, content, headers)


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    print(f"http://127.0.0.1:{server.server_port}/", flush=True)
    server.serve_forever()
