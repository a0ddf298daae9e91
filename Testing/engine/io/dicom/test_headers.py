import pydicom
import pytest
from pydicom import uid

from liereg import InputError
from liereg.io.dicom.headers import read_header
from Testing.engine import inputs

SYNTAXES = [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian]
BINARY = ("OB", "OW", "UN", "UL", "SS", "SL", "FD", "AT")


@pytest.fixture
def plan():
    content = inputs.plan(inputs.dataset(FrameOfReferenceUID="1.2.3"), (1, 2, 3), (4, 5, 6))
    content.Rows = 258
    content.add_new(0x0009_1001, "OB", bytes(20_000))  # so that the beams lie beyond the first piece that is read
    return content


@pytest.mark.parametrize("syntax", [*SYNTAXES, uid.DeflatedExplicitVRLittleEndian])
@pytest.mark.parametrize("lengths", [lambda content: content, inputs.with_undefined_lengths], ids=["stated", "marked"])
def test_nested_values_read_the_same_in_every_encoding(tmp_path, plan, syntax, lengths):
    header = read_header(inputs.save(lengths(plan), tmp_path / "plan", syntax))
    controls = header.items("BeamSequence", "ControlPointSequence")
    assert [item.numbers("IsocenterPosition").tolist() for item in controls] == [[1, 2, 3], [], [4, 5, 6], []]
    assert (header.binary("Rows"), header.text("Modality")) == (258, "RTPLAN")


@pytest.mark.parametrize("lengths", [lambda content: content, inputs.with_undefined_lengths], ids=["stated", "marked"])
def test_a_cut_anywhere_in_a_sequence_is_noticed(tmp_path, plan, lengths):
    path = inputs.save(lengths(plan), tmp_path / "plan")
    whole = path.read_bytes()
    for end in range(whole.index(b"\x0a\x30\xb0\x00SQ") + 2, len(whole)):
        path.write_bytes(whole[:end])
        with pytest.raises(InputError, match="truncated"):
            read_header(path)


@pytest.mark.parametrize(
    ("charset", "name"), [("ISO_IR 100", "Größe"), ("ISO_IR 144", "Фантом"), (["", "ISO 2022 IR 87"], "模型")]
)
def test_names_in_a_sequence_follow_the_files_alphabet(tmp_path, charset, name):
    content = inputs.structure_set(inputs.dataset(FrameOfReferenceUID="1.2", SeriesInstanceUID="1.3"), **{name: []})
    content.SpecificCharacterSet = charset
    assert (
        read_header(inputs.save(content, tmp_path / "set")).items("StructureSetROISequence")[0].text("ROIName") == name
    )


@pytest.mark.parametrize("name", ["pancreas-ct", "catphan-cbct", "abdomen-feet-first", "skull-phantom-tilted"])
def test_real_files_read_as_with_pydicom(scans, name):
    def compare(header, dataset):
        for element in (element for element in dataset if element.keyword and element.VR not in BINARY):
            if element.VR == "SQ":
                for item, theirs in list(zip(header.items(element.keyword), element.value, strict=True))[:2]:
                    compare(item, theirs)
            elif element.VR in ("DS", "IS") and element.VM:
                assert header.numbers(element.keyword).tolist() == (
                    element.value if element.VM > 1 else [element.value]
                )
            elif element.VR in ("US", "FL"):
                assert header.binary(element.keyword, "H" if element.VR == "US" else "f") == element.value
            elif element.VM == 1:
                assert header.text(element.keyword) == str(element.value).strip()

    paths = sorted(scans.path(name).iterdir())
    for path in (paths[0], paths[-1]):
        compare(read_header(path), pydicom.dcmread(path))
