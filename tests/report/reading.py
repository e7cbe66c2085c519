"""Reading a page without a browser."""

import html
import json
import re


def words(page):
    return html.unescape(re.sub("<[^>]+>", " ", page[page.index("<main>") : page.index("</main>")]))


def data_of(page):
    return json.loads(re.search('id="data">(.*?)</script>', page)[1])
