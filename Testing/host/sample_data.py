"""The registry of Slicer's Sample Data module."""

from types import SimpleNamespace

import slicer


class SampleDataLogic:
    @staticmethod
    def registerCustomSampleDataSource(
        category, sampleName, uris=None, fileNames=None, nodeNames=None, customDownloader=None, thumbnailFileName=None
    ):
        if uris is None:
            raise TypeError("Slicer takes len(uris), so it must be given even when nothing is downloaded.")
        if not isinstance(uris, str) and not len(uris) == len(fileNames) == len(nodeNames):
            raise ValueError("uris, fileNames and nodeNames must be equally long.")
        source = SimpleNamespace(
            sampleName=sampleName, customDownloader=customDownloader, thumbnailFileName=thumbnailFileName
        )
        vars(slicer.modules).setdefault("sampleDataSources", {}).setdefault(category, []).append(source)
