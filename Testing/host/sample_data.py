"""The registry of Slicer's Sample Data module."""

import urllib.parse
import urllib.request
from types import SimpleNamespace

import slicer

from . import loading


def downloadSample(name):
    return downloadSamples(name)[0]


def downloadSamples(name):
    """As in Slicer, a custom downloader serves the button only. The host fetches no address but a local file's."""
    sources = [source for category in slicer.modules.sampleDataSources.values() for source in category]
    (source,) = (source for source in sources if source.sampleName == name)
    addresses = [urllib.parse.urlsplit(uri) for uri in source.uris]
    assert all(address.scheme == "file" for address in addresses)
    paths = [urllib.request.url2pathname(address.path) for address in addresses]
    return [loading.load_volume(path, name) for path, name in zip(paths, source.nodeNames, strict=True)]


class SampleDataLogic:
    @staticmethod
    def registerCustomSampleDataSource(
        category, sampleName, uris=None, fileNames=None, nodeNames=None, customDownloader=None, thumbnailFileName=None
    ):
        if uris is None:
            raise TypeError("Slicer takes len(uris), so it must be given even when nothing is downloaded.")
        if not isinstance(uris, str) and not len(uris) == len(fileNames) == len(nodeNames):
            raise ValueError("uris, fileNames and nodeNames must be equally long.")
        source = SimpleNamespace(sampleName=sampleName, uris=uris, nodeNames=nodeNames)
        source.customDownloader, source.thumbnailFileName = customDownloader, thumbnailFileName
        vars(slicer.modules).setdefault("sampleDataSources", {}).setdefault(category, []).append(source)
