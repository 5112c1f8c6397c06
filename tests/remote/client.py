"""A client of the test servers that shares no code with Taxiway.

Usage: client.py HOST:PORT ROOT COMMAND

COMMAND is create, put FOLDER, put-key KEY FILE [HEADER=VALUE...], get KEY FILE, delete KEY, list or sign.

ROOT is /BUCKET for S3 and Google, and /ACCOUNT/CONTAINER for Azure, whose key is in AZURE_STORAGE_KEY.
"""

import base64
import hmac
import os
import re
import sys
from email.utils import formatdate
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import quote, urlencode

HOST, ROOT, COMMAND, *ARGUMENTS = sys.argv[1:]
IS_AZURE = ROOT.count("/") == 2
EXTRA_HEADERS = dict(header.split("=") for header in ARGUMENTS[2:])


def azure_signature(lines: list[str]) -> str:
    """Sign these lines with the account's key."""
    digest = hmac.digest(base64.b64decode(os.environ["AZURE_STORAGE_KEY"]), "\n".join(lines).encode(), "sha256")
    return base64.b64encode(digest).decode()


def shared_access_signature() -> str:
    """Make an account SAS for all blobs."""
    fields = {"sp": "rwdlac", "ss": "b", "srt": "sco", "st": "", "se": "2999-01-01T00:00:00Z", "sip": "", "spr": ""}
    fields["sv"] = "2019-12-12"
    fields["sig"] = azure_signature([ROOT.split("/")[1], *fields.values(), ""])
    return urlencode({name: value for name, value in fields.items() if value})


def azure_headers(method: str, path: str, query: dict[str, str], length: int) -> dict[str, str]:
    """Sign a request by Azure's Shared Key scheme."""
    account = ROOT.split("/")[1]
    headers = {"x-ms-blob-type": "BlockBlob", "x-ms-date": formatdate(usegmt=True), "x-ms-version": "2021-08-06"}
    headers = dict(sorted((headers | EXTRA_HEADERS).items()))
    lines = [method, "", "", str(length or ""), *[""] * 8]
    lines += [f"{name}:{value}" for name, value in headers.items()]
    lines += [f"/{account}{path}", *(f"{name}:{value}" for name, value in sorted(query.items()))]
    return headers | {"Authorization": f"SharedKey {account}:{azure_signature(lines)}"}


def request(method: str, key: str = "", query: dict[str, str] | None = None, body: bytes = b"") -> bytes:
    """Send one request, and exit if it fails."""
    path, query = quote(f"{ROOT}/{key}" if key else ROOT), query or {}
    # moto checks no signature.
    headers = {"Authorization": "AWS4-HMAC-SHA256 Credential=tests/20200101/us-east-1/s3/aws4_request"} | EXTRA_HEADERS
    if IS_AZURE:
        headers = azure_headers(method, path, query, len(body))
    connection = HTTPConnection(HOST)
    connection.request(method, f"{path}?{urlencode(query)}".rstrip("?"), body, headers)
    response = connection.getresponse()
    answer = response.read()
    connection.close()
    if response.status >= 300:
        sys.exit(f"{method} {path}: {response.status} {answer!r}")
    return answer


def main() -> None:
    """Carry out the command."""
    container = {"restype": "container"} if IS_AZURE else {}
    if COMMAND == "create":
        request("PUT", query=container)
    elif COMMAND == "put":
        folder = Path(ARGUMENTS[0])
        for file in filter(Path.is_file, folder.rglob("*")):
            request("PUT", file.relative_to(folder).as_posix(), body=file.read_bytes())
    elif COMMAND == "put-key":
        request("PUT", ARGUMENTS[0], body=Path(ARGUMENTS[1]).read_bytes())
    elif COMMAND == "sign":
        print(shared_access_signature(), end="")
    elif COMMAND == "get":
        Path(ARGUMENTS[1]).write_bytes(request("GET", ARGUMENTS[0]))
    elif COMMAND == "delete":
        request("DELETE", ARGUMENTS[0])
    else:
        listing = request("GET", query=container | {"comp": "list"} if IS_AZURE else {}).decode()
        print(*re.findall("<Name>(.*?)<" if IS_AZURE else "<Key>(.*?)<", listing), sep="\n")


if __name__ == "__main__":
    main()
