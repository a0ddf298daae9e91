"""Time and peak memory of `liereg course`, with its target, reports and page, on 3 and on 30 fractions;
and of `liereg list` on 40 and on 400 small scans, each with its structure set and its REG.

    python -m benchmarks.course

Each fraction is a copy of the real pancreas CBCT under new UIDs, so the export takes over 1 GB of scratch space.
"""

import datetime
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pydicom
from pydicom.uid import generate_uid

from Testing.engine.cli.clinic.exports import CT, FIRST, cbct, export, match
from Testing.engine.inputs import plan, save
from Testing.scans import Scans

COUNTS = (3, 30)
LISTED = (40, 400)
SLICES = 80  # around the isocentre; the archive's others hold only padding


def write_fractions(source, isocentre, folder, count):
    slices = [piece for piece in map(pydicom.dcmread, source.rglob("*.dcm")) if piece.Modality == "CT"]
    slices = sorted(slices, key=lambda piece: abs(piece.ImagePositionPatient[2] - isocentre[2]))[:SLICES]
    first = datetime.datetime.strptime(slices[0].SeriesDate, "%Y%m%d")
    for number in range(count):
        day, series = f"{first + datetime.timedelta(number):%Y%m%d}", generate_uid()
        (folder / f"cbct-{number}").mkdir()
        for index, piece in enumerate(slices):
            piece.update({"SeriesInstanceUID": series, "SOPInstanceUID": generate_uid(), "SeriesNumber": 100 + number})
            piece.update({"SeriesDate": day, "AcquisitionDate": day, "IsocenterPosition": isocentre})
            piece.save_as(folder / f"cbct-{number}" / f"{index}.dcm")
    return f"{slices[0].Columns} x {slices[0].Rows} x {len(slices)}"


def measure(*words):
    """Seconds, processor seconds and peak megabytes of the whole command. Linux only."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "liereg", *words, "-q"]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    if status:
        sys.exit("The command did not run to its end.")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def time_the_listing():
    print("| Scans listed | Seconds | Processor seconds | Peak MB |\n|---|---|---|---|")
    for count in LISTED:
        days = (datetime.date(2024, 2, 2) + datetime.timedelta(number // 2) for number in range(count))
        scans = [cbct(number + 10, f"{day:%m%d} 090{number % 2 * 5}") for number, day in enumerate(days)]
        with tempfile.TemporaryDirectory() as scratch:
            export(Path(scratch), CT, FIRST, *scans, *(match(CT, each) for each in scans))
            print("| {} | {:.1f} | {:.1f} | {:.0f} |".format(count, *measure("list", scratch)))


def time_the_course():
    with tempfile.TemporaryDirectory() as scratch:
        scans, folder = Scans(scratch), Path(scratch)
        ct, isocentre = scans.path("pancreas-ct"), scans.pancreas_reference["marker"]
        on_ct = next(piece for piece in map(pydicom.dcmread, ct.rglob("*.dcm")) if piece.Modality == "CT")
        made = plan(on_ct, isocentre)
        made.update({"PatientID": on_ct.PatientID, "PatientName": on_ct.PatientName})
        save(made, ct / "plan.dcm")
        size = write_fractions(scans.path("pancreas-cbct"), isocentre, folder, max(COUNTS))
        print(f"| Fractions of {size} | Seconds | Processor seconds | Peak MB |\n|---|---|---|---|")
        for count in COUNTS:
            exports = [ct, *(folder / f"cbct-{number}" for number in range(count))]
            table = folder / f"course-{count}.csv"
            print(
                "| {} | {:.1f} | {:.1f} | {:.0f} |".format(
                    count, *measure("course", *exports, "--csv", table, "--couch")
                )
            )
            if len(table.read_text(encoding="utf-8-sig").splitlines()) != count + 1:
                sys.exit("Not every fraction was matched.")


if __name__ == "__main__":
    time_the_listing()
    print()
    time_the_course()
