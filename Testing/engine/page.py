"""A written page, as its reader meets it."""

import base64
import io
from functools import cached_property
from html.parser import HTMLParser

import numpy as np
from PIL import Image as Picture


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.words = set(), [], []
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)
        self.text = " ".join(self.words)

    @cached_property
    def pictures(self):
        return [np.asarray(Picture.open(io.BytesIO(base64.b64decode(x.split(",")[1]))), int) for x in self.links]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words += data.split() if self.lasttag != "style" else []
