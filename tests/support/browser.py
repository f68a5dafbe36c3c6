"""Opening a local page in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

_PROBE = """<script>
addEventListener("load", async () => {
  const answer = document.createElement("output");
  answer.textContent = JSON.stringify(await (async () => { %s })().catch(String));
  document.body.replaceChildren(answer);
});
</script>"""
_OFFLINE = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]


def evaluate(page, script, scratch):
    """What the body of an async JavaScript function returns, in a copy of the page's folder."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        reason = "chromium is not installed"
        (pytest.fail if os.environ.get("FLASH_REQUIRE_TEST_DATA") else pytest.skip)(reason)
    copy = shutil.copytree(page.parent, scratch / "probed") / page.name
    with copy.open("a", encoding="utf-8") as probed:
        probed.write(_PROBE % script)
    options = ["--headless", "--no-sandbox", "--disable-gpu", "--virtual-time-budget=60000"]
    command = [chromium, *options, *_OFFLINE, f"--user-data-dir={scratch / 'profile'}"]
    dump = subprocess.run(
        [*command, "--dump-dom", copy.as_uri()], capture_output=True, check=True, timeout=300
    )
    answer = re.search(r"<output>(.*)</output>", dump.stdout.decode(), re.DOTALL)
    assert answer, dump.stderr.decode()[-2000:]
    return json.loads(html.unescape(answer[1]))
