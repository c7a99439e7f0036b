#!/usr/bin/env python3
"""Count the words of each message in one mailbox, and post to another.

    fpnode spawn jobs --kind mailbox --dir a
    python3 worker.py a jobs results &
    fpnode send jobs 'one two three' --dir a
    fpnode recv results --follow --dir a

A job leaves its mailbox only once its result is stored, and the result has
a key. A worker that dies in between thus neither loses nor repeats one.
"""

import argparse
import base64
import fcntl
import hashlib
import http.client
import json
import sys
import time
import urllib.parse
from pathlib import Path

WAIT_SECONDS = 30
RETRY_SECONDS = 1
RETRY_STATUSES = (429, 503, 504)


class Refused(Exception):
    """The peer's answer would be the same the next time."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code = code


def find_peer(folder: Path) -> tuple[str, str]:
    """Return the address and token of the peer that runs in a folder."""
    # A killed peer leaves api.json behind, and its port to anyone.
    with open(folder / "api.lock", "rb") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            api = json.loads((folder / "api.json").read_text())
            return urllib.parse.urlsplit(api["url"]).netloc, api["token"]
    raise ConnectionError(f"no peer is running in {folder}")


def request(
    folder: Path, method: str, agent: str, route: str,
    body: bytes = b"", key: str = "",
) -> bytes:
    """Call a route of an agent, which must be safe to repeat."""
    path = f"/v1/agents/{urllib.parse.quote(agent, safe='')}/{route}"
    while True:
        try:
            # A restart may change the port, so this is read each time.
            address, token = find_peer(folder)
            headers = {"Authorization": f"Bearer {token}"}
            if key:
                headers["Idempotency-Key"] = key
            peer = http.client.HTTPConnection(
                address, timeout=3 * WAIT_SECONDS)
            try:
                peer.request(method, path, body, headers)
                response = peer.getresponse()
                answer = response.read()
            finally:
                peer.close()
            if response.status < 300:
                return answer
            problem = json.loads(answer)
            cause = problem["detail"]
            if response.status not in RETRY_STATUSES:
                raise Refused(problem["code"], cause)
        except (OSError, http.client.HTTPException) as error:
            cause = str(error)
        print(f"trying again: {cause}", file=sys.stderr)
        time.sleep(RETRY_SECONDS)


def work(folder: Path, jobs: str, results: str) -> None:
    """Handle jobs for ever."""
    while True:
        page = request(folder, "GET", jobs, f"inbox?wait={WAIT_SECONDS}s")
        for job in json.loads(page)["messages"]:
            seq, text = job["seq"], base64.b64decode(job["body"])
            result = json.dumps({"job": seq, "words": len(text.split())})
            key = hashlib.sha256(f"{jobs}\n{seq}\n".encode() + text)
            request(folder, "POST", results, "messages?kind=mailbox",
                    result.encode(), key.hexdigest())
            try:
                request(folder, "DELETE", jobs, f"inbox?through={seq}")
            except Refused as refusal:
                if refusal.code != "conflict":
                    raise
                # The page is from a mailbox that has been replaced since.
                break


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder of any peer")
    parser.add_argument("jobs", help="the mailbox to work through")
    parser.add_argument("results", help="the mailbox for the results")
    args = parser.parse_args()
    try:
        work(args.folder, args.jobs, args.results)
    except Refused as refusal:
        sys.exit(f"worker: {refusal}")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
