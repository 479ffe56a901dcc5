"""The pages in a real Chromium."""

import shutil

import pytest

from tests.report import results

sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed.")

# Each image is drawn on a canvas, to count the share of its pixels that are not white.
MEASURE = """async () => {
  const ink = [];
  for (const image of document.images) {
    await image.decode();
    const context = new OffscreenCanvas(300, 200).getContext("2d");
    context.drawImage(image, 0, 0, 300, 200);
    const bytes = context.getImageData(0, 0, 300, 200).data;
    ink.push(bytes.filter((byte, at) => at % 4 == 0 && byte < 240 && bytes[at + 3] > 0).length / 60000);
  }
  const root = document.documentElement;
  return {
    ink,
    narrowest: Math.min(...[...document.images].map(image => image.clientWidth)),
    overflow: root.scrollWidth - root.clientWidth,
    verdictTop: document.querySelector(".verdict").getBoundingClientRect().top,
    hacked: "hacked" in window,
  };
}"""


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("There is no chromium on the PATH.")
    with sync_api.sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=program, args=["--disable-quic"])
        yield chromium
        chromium.close()


@pytest.mark.parametrize("make", [results.melanoma, results.hostile, results.study])
def test_a_page_fits_a_desktop_a_phone_and_paper(browser, tmp_path, make):
    file = tmp_path / "report.html"
    file.write_text(results.html_of(make), encoding="utf-8")
    # Without the page's own policy, which would hide a script or a request that got in.
    page = browser.new_page(bypass_csp=True, offline=True)
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(file.as_uri())
    for medium, width in (("screen", 1280), ("screen", 360), ("print", 673)):
        page.emulate_media(media=medium)
        page.set_viewport_size({"width": width, "height": 740})
        found = page.evaluate(MEASURE)
        assert found["overflow"] == 0, (medium, width)
        assert found["verdictTop"] < 200
        assert found["narrowest"] > 200
        assert min(found["ink"]) > 0.01
        assert not found["hacked"]
    assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
    assert complaints == []
    page.close()


def test_the_policy_lets_the_page_show_and_stops_a_script_that_got_in(browser, tmp_path):
    file = tmp_path / "report.html"
    file.write_text(results.html_of(results.melanoma).replace("<main>", f"<main>{results.SCRIPT}"), "utf-8")
    page = browser.new_page(offline=True)
    page.goto(file.as_uri())
    found = page.evaluate(MEASURE)
    assert not found["hacked"]
    assert min(found["ink"]) > 0.01
    assert page.evaluate("getComputedStyle(document.querySelector('.verdict')).borderLeftWidth") == "4px"
    page.close()
