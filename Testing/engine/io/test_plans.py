import pytest

from liereg.io.choices import Ambiguous
from liereg.io.export import patient_around
from liereg.io.plans import choose_plan
from liereg.io.structures import structure_names
from liereg.io.volumes import read_scan
from Testing.engine.inputs import ct_slices, dataset, plan, ramp_image, rectangle, save, save_series, structure_set

SLICES = ct_slices(ramp_image(shape=(2, 4, 4)))


def plans_in(place):
    return list(patient_around([], place).plans)


def saved(folder, label, date, point=(1, 2, 3), position="HFS", **changes):
    content = plan(SLICES[0], point)
    content.update(dataset(RTPlanLabel=label, RTPlanDate=date, **changes))
    content.PatientSetupSequence = [dataset(PatientSetupNumber=1, PatientPosition=position)]
    return save(content, folder / f"{label}.dcm")


def test_the_position_is_that_of_the_set_ups_that_treatment_beams_use(tmp_path):
    content = plan(SLICES[0], (0, 0, 0), (1, 2, 3))
    content.PatientSetupSequence = [
        dataset(PatientSetupNumber=number, PatientPosition=position)
        for number, position in enumerate(("HFS", "HFP", "FFS"), 1)
    ]
    assert plans_in(save(content, tmp_path / "RP"))[0].positions == ("FFS", "HFP", "HFS")
    content.BeamSequence[0].update(dataset(TreatmentDeliveryType="SETUP", ReferencedPatientSetupNumber=1))
    content.BeamSequence[1].ReferencedPatientSetupNumber = 3
    assert plans_in(save(content, tmp_path / "RP"))[0].positions == ("FFS",)


def test_of_plans_that_agree_the_latest_counts_and_rejected_ones_do_not(tmp_path):
    saved(tmp_path, "A revised", "20200202")
    saved(tmp_path, "B first", "20200101")
    saved(tmp_path, "Trial", "20200303", (9, 9, 9), ApprovalStatus="REJECTED")
    saved(tmp_path, "QA", "20200304", (0, 0, 0), PlanIntent="VERIFICATION")
    plans = plans_in(tmp_path)
    assert choose_plan(plans).label == "A revised"
    assert choose_plan(plans, "trial").isocentres == ((9, 9, 9),)


@pytest.mark.parametrize("difference", [{"point": (1, 2, 30)}, {"position": "FFS"}])
def test_plans_that_differ_are_listed_with_the_option_that_chooses(tmp_path, difference):
    saved(tmp_path, "Pelvis", "20200101")
    saved(tmp_path, "Boost 2", "20200202", **difference)
    plans = plans_in(tmp_path)
    with pytest.raises(Ambiguous) as raised:
        choose_plan(plans)
    assert "in Pelvis.dcm" in str(raised.value)
    assert [choose_plan(plans, key) for key, _ in raised.value.candidates] == plans
    assert '--plan "Boost 2"  (RTPLAN "Boost 2", 2020-02-02, isocentre 1.0 2.0 3' in str(raised.value.naming("--plan"))


def test_the_names_on_offer_are_those_that_are_drawn_on_this_scan(tmp_path):
    other = dataset(FrameOfReferenceUID=SLICES[0].FrameOfReferenceUID, SeriesInstanceUID="1.2.3")
    outline = [rectangle((0, 1), (0, 1), 30)]
    save(structure_set(other, Bowel=outline), tmp_path / "other")
    series = read_scan(save_series(SLICES, tmp_path)).series
    assert structure_names(series) == ["Bowel"]
    save(structure_set(SLICES[0], PTV=outline, Empty=[], Seed=[[(0, 0, 30)]]), tmp_path / "own")
    assert structure_names(series) == ["PTV", "Seed"]
