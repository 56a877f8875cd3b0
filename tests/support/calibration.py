"""`bcibench calibrate` as a process of its own, and a stand-in for its page."""

import http.client
import json
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlsplit


@contextmanager
def calibrating(out, *words):
    """Yields the process and the page's address."""
    command = [sys.executable, "-m", "bcibench", "calibrate", "browser=false", f"out={out}", *words]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores Ctrl-C
    ) as process:
        try:
            said = ""
            while not (found := re.search(r"http://\S+", said)):
                line = process.stderr.readline()
                assert line, said
                said += line
            yield process, found[0]
        finally:
            process.kill()


def ask(url, name, values=None, **headers):
    """The status, body and headers of a GET, or with `values` a POST."""
    address = urlsplit(url)
    connection = http.client.HTTPConnection(address.netloc, timeout=60)
    body = None if values is None else json.dumps(values)
    connection.request("GET" if values is None else "POST", address.path + name, body, headers)
    answer = connection.getresponse()
    found = answer.status, answer.read().decode(), answer.headers
    connection.close()
    return found


class Tab:
    """Does what the page's script does, and keeps the cues that it has drawn."""

    def __init__(self, url):
        self.url, self.cues, self.state, self.signal = url, [], None, None
        self.connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
        self.connection.request("GET", urlsplit(url).path + "events")
        self.events = self.connection.getresponse()
        self.until(lambda state: True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.events.close()
        self.connection.close()

    def send(self, name, **values):
        assert ask(self.url, name, values)[0] == 200

    def until(self, holds):
        deadline = time.monotonic() + 120
        while line := self.events.readline().decode():
            assert time.monotonic() < deadline, self.state
            if not line.startswith("event: "):
                continue
            values = json.loads(self.events.readline().decode().removeprefix("data: "))
            if line == "event: signal\n":
                self.signal = values
            if line == "event: state\n":
                before, self.state = self.state and self.state["round"], values
                if (cues := values["round"]) and cues["cue"] and not (before and before["cue"]):
                    self.cues.append(cues["cue"])
                    self.send("drawn", number=cues["number"], at=time.monotonic())
            if line in ("event: state\n", "event: signal\n") and self.state and holds(self.state):
                return self.state
        raise AssertionError("the server hung up")

    def record(self):
        self.send("step", step="cues")
        self.send("start")
        return self.until(lambda state: state["recorded"] == state["wanted"] and not state["round"])

    def train(self):
        self.send("train")
        self.until(lambda state: state["training"])
        state = self.until(lambda state: not state["training"])
        assert not state["message"], state["message"]
        return state["trained"]

    def play(self):
        self.send("step", step="feedback")
        self.send("start")
        self.until(lambda state: state["round"])
        return self.until(lambda state: not state["round"])["feedback"]
