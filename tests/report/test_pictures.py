import base64
import re

from perishopt.display.wording import Wording
from perishopt.report.pictures import draw_picture

PHONE_WIDTH = 328  # In pixels, between the page's margins.


def test_a_charts_smallest_text_is_legible_on_a_phone():
    def draw(ax):
        ax.text(0.5, 0.5, "small print", fontsize="x-small")

    uri = draw_picture("Title", "", draw, Wording()).uri
    svg = base64.b64decode(uri.partition(",")[2]).decode()
    scale = PHONE_WIDTH / float(re.search(r'viewBox="0 0 ([\d.]+)', svg)[1])
    assert scale * min(map(float, re.findall(r"font(?:-size)?: ([\d.]+)px", svg))) >= 11.5
