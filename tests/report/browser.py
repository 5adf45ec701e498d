"""Chromium, driven through a pair of pipes. It opens local files, and every host name fails to resolve."""

import contextlib
import itertools
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

FLAGS = (
    "--headless",
    "--remote-debugging-pipe",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-gpu",
    "--disable-dev-shm-usage",
)


class Browser:
    def __init__(self, process, home):
        self.process, self.home, self.numbers, self.session = process, home, itertools.count(1), {}
        self.messages = self._read()
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", flatten=True, **target)
        self.call("Page.enable")

    def open(self, path, width, media="screen"):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=False)
        self.call("Emulation.setEmulatedMedia", media=media)
        readable = self.home / f"{next(self.numbers)}.html"
        shutil.copyfile(path, readable)
        readable.chmod(0o644)
        self.call("Page.navigate", url=readable.as_uri())
        next(message for message in self.messages if message.get("method") == "Page.loadEventFired")

    def evaluate(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def call(self, method, **params):
        number = next(self.numbers)
        self.process.stdin.write(
            json.dumps({"id": number, "method": method, "params": params, **self.session}).encode()
        )
        self.process.stdin.write(b"\0")
        self.process.stdin.flush()
        return next(message for message in self.messages if message.get("id") == number)["result"]

    def _read(self):
        rest = b""
        while chunk := self.process.stdout.read1():
            *whole, rest = (rest + chunk).split(b"\0")
            yield from map(json.loads, whole)
        raise EOFError("Chromium has stopped.")


@contextlib.contextmanager
def chromium(program, seconds=300):
    """Chromium does not run as root, as containers do, so there it runs as `nobody`."""
    user = {"user": "nobody", "group": "nogroup", "extra_groups": []} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        if user:
            shutil.chown(home, user["user"])
        # It reads descriptor 3 and writes 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >&2', "sh", "timeout", str(seconds), program, *FLAGS]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        environment = {"PATH": os.environ["PATH"], "HOME": home}
        with subprocess.Popen(
            [*command, f"--user-data-dir={home}"], env=environment, cwd=home, **pipes, **user
        ) as process:
            try:
                yield Browser(process, Path(home))
            finally:
                process.terminate()
