"""Reading a DICOM series against SimpleITK's series reader, and indexing a large export.

Run from the repository's root: python -m benchmarks.reading [--repeats N] [--files N]
Times mean something only on an otherwise idle machine. All files are in the system's cache.
"""

import argparse
import io
import shutil
import statistics
import tempfile
import time
from pathlib import Path

import pydicom
import SimpleITK as sitk

from liereg.io.export import index_export
from liereg.io.volumes import read_scan
from Testing.scans import DATA, MISSING, Scans

SERIES = ("pancreas-ct", "pancreas-cbct", "catphan-cbct", "abdomen-feet-first")
SLICES = 100  # in each series of the export


def seconds(repeats, *jobs):
    """The median of each job. They take turns, so that all meet the same load."""
    times = [[] for _ in jobs]
    for _ in range(repeats):
        for job, own in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def against_simpleitk(folder, repeats):
    """Each reader starts from the folder. SimpleITK is also timed with the sorted names given."""
    uid = read_scan(folder).series.series_uid
    names = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder), uid)
    ours, theirs, given = seconds(
        repeats,
        lambda: read_scan(folder),
        lambda: sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder), uid)),
        lambda: sitk.ReadImage(names),
    )
    return f"| {folder.name} | {len(names)} | {ours:.3f} | {theirs:.3f} | {theirs / ours:.1f} | {given / ours:.1f} |"


def write_export(folder, template, files):
    """Copies of a real slice, each with its own UIDs. They keep 128 x 128 pixels, which the index does not read."""
    dataset = pydicom.dcmread(template)
    dataset.Rows = dataset.Columns = 128
    dataset.PixelData = dataset.PixelData[len(dataset.PixelData) // 2 :][: 2 * 128 * 128]
    dataset.SeriesInstanceUID, dataset.SOPInstanceUID = "2.25.1000000000", "2.25.2000000000"
    buffer = io.BytesIO()
    dataset.save_as(buffer)
    for number in range(files):
        data = buffer.getvalue().replace(b"2.25.1000000000", b"2.25.1%09d" % (number // SLICES))
        path = folder / str(number // SLICES) / f"{number}.dcm"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data.replace(b"2.25.2000000000", b"2.25.2%09d" % number))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--files", type=int, default=10_000)
    options = parser.parse_args()
    if not DATA.is_dir():
        parser.error(MISSING)
    sitk.ProcessObject.SetGlobalWarningDisplay(False)
    with tempfile.TemporaryDirectory() as scratch:
        scans = Scans(scratch)
        print("| Series | Slices | Ours, s | SimpleITK, s | Times faster | The same, if it is given the files |")
        print("|---|---|---|---|---|---|")
        for name in SERIES:
            print(against_simpleitk(scans.path(name), options.repeats))

        folder = Path(scratch, "export")
        write_export(folder, min(scans.path("pancreas-cbct").iterdir()), options.files)
        print(f"\n| Index of {options.files:,} files | Series | Seconds |\n|---|---|---|")
        for name, source in (("Folders", folder), ("Zip", shutil.make_archive(str(folder), "zip", folder))):
            start = time.perf_counter()
            found = index_export(source).patient().series
            print(f"| {name} | {len(found)} | {time.perf_counter() - start:.1f} |")


if __name__ == "__main__":
    main()
