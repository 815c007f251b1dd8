"""The report in headless Chromium, driven by a script added to a copy of the page."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest

import pypsa_zonal as pz
from pypsa_zonal.report.colours import LOADING

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")]

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *("--host-resolver-rules=MAP * ~NOTFOUND", "--window-size=1280,900", "--dump-dom"),
    *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
]
WATCH = """<script>
const faults = [], hit = () => faults.push("a name ran as code");
addEventListener("error", (event) => faults.push(event.message ?? "failed to load"), true);
addEventListener("securitypolicyviolation", (event) => faults.push(event.blockedURI));
const all = (selector) => [...document.querySelectorAll(selector)];
const text = (selector) => all(selector)[0].textContent;
function choose(selector, at) {
  all(selector)[0].selectedIndex = at;
  all(selector)[0].dispatchEvent(new Event("change"));
}
function point(on, at) {
  const [element] = all(`[data-on=${on}][data-at="${at}"]`);
  element.dispatchEvent(new Event("pointermove", {bubbles: true}));
  return text("#tip");
}
</script>"""
DRIVE = """<script>addEventListener("load", () => {
const seen = {faults};
%s
seen.title = text("h1");
seen.images = all("img").map((image) => image.naturalWidth);
seen.overflow = document.documentElement.scrollWidth > innerWidth;
document.body.replaceChildren(document.createElement("pre"));
all("pre")[0].textContent = JSON.stringify(seen);
});</script>"""


def browse(path, steps):
    html = path.read_text(encoding="utf-8").replace("<title>", WATCH + "<title>", 1)
    path.write_text(html.replace("</body>", DRIVE % steps + "</body>"), encoding="utf-8")
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={path.parent / 'profile'}", path.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    seen = json.loads(unescape(re.search("<pre>(.*)</pre>", dom.stdout, re.DOTALL)[1]))
    assert seen["faults"] == [] and not seen["overflow"]
    assert seen["images"] and all(seen["images"])
    return seen


def test_a_comparison_follows_the_choice_of_design_and_hour(shedding, hostile, tmp_path):
    seen = browse(
        pz.write_report(shedding, tmp_path / "report.html"),
        """
        seen.highest = point("branch", 0);
        choose("#hour", 2);
        seen.strokes = all("[data-on=branch] :first-child").map((l) => l.getAttribute("stroke"));
        seen.uniform = [point("bus", 1), text("#legend")];
        choose(".design", 1);
        seen.nodal = [point("bus", 1), text("#legend")];
        choose(".design", 0);
        choose("#layer", 2);
        all("#slider")[0].value = 3;
        all("#slider")[0].dispatchEvent(new Event("input"));
        seen.redispatch = [point("bus", 1), all(".mark").length];
        const width = () => all(".panel svg")[1].viewBox.baseVal.width, before = width();
        all("#zoom-in")[0].click();
        seen.zoom = before / width();
        """,
    )
    bus = f"{hostile} ({hostile})"
    assert seen["title"] == f"Market designs compared: {hostile}"
    assert seen["highest"] == f"Line {hostile} (hill to {hostile})\nLoading: 200 %"
    assert seen["strokes"] == [LOADING[3].colour, LOADING[2].colour]
    assert seen["uniform"][0] == f"{bus}\nPrice: 10 currency/MWh"
    assert seen["nodal"] == [f"{bus}\nPrice: 50 currency/MWh", seen["uniform"][1]]
    assert seen["redispatch"] == [f"{bus}\nRedispatch: 60 MW\nLoad shed: 40 MW", 3]
    assert seen["zoom"] == pytest.approx(1.6)


def test_each_design_has_its_own_zones_and_its_share_of_congested_time(seasons, tmp_path):
    seen = browse(
        pz.write_report(seasons, tmp_path / "report.html"),
        """
        choose("#layer", 3);
        seen.branch = point("branch", 0);
        seen.zones = [0, 1].map((at) => (choose(".design", at), point("bus", 0)));
        """,
    )
    assert seen["branch"].endswith("At or over the limit: 50 % of the time")
    assert seen["zones"] == ["hill (all)", "hill (H)"]


def test_a_sweep_follows_the_choice_of_scenario(swept, radial, hostile, tmp_path):
    seen = browse(
        pz.write_report(swept, tmp_path / "report.html", network=radial),
        """
        choose(".design", 1);
        choose("#hour", 3);
        seen.prices = [0, 1, 2].map((at) => (choose("#scenario", at), point("zone", 1)));
        choose(".design", 0);
        choose("#layer", 2);
        seen.overloads = [point("branch", 0), all("#hour")[0].disabled];
        choose("#layer", 4);
        seen.shed = point("zone", 1);
        """,
    )
    assert seen["prices"] == [f"{hostile}\nPrice: {p} currency/MWh" for p in ("50", "10", "4,000")]
    assert seen["overloads"][0].endswith("Overloaded: 75 % of the time") and seen["overloads"][1]
    assert seen["shed"].endswith("Load shed: 40 MWh")
