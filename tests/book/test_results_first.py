"""Each page of the paper's part has its table or figure on the first screen, and its code below."""

import pytest
import yaml
from built import ROOT, site

PAPER = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))["parts"][0]["chapters"]
PAGES = [chapter["file"] for chapter in PAPER if chapter["file"] != "book/try"]
SEEN = 120  # So many pixels of the result must be in view: a heading and two rows of a table.


@pytest.mark.parametrize("name", PAGES)
def test_the_result_is_on_the_first_screen(browser, name):
    page = browser.new_page()
    page.goto((site() / f"{name}.html").as_uri())
    for width, height in (360, 640), (1280, 720):
        page.set_viewport_size({"width": width, "height": height})
        top = page.locator(".cell_output :is(table, img)").first.bounding_box()["y"]
        assert top + SEEN < height
        assert all(code.bounding_box()["y"] > top for code in page.locator("article pre").all())
    page.close()
