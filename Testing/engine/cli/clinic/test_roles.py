"""The right scan under the right plan: what each series of an export is taken for."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

from Testing.engine import inputs
from Testing.engine.cli.clinic.exports import (
    CT,
    FIRST,
    LINAC,
    SIMULATOR,
    cbct,
    export,
    frame_of,
    match,
    planned,
    point,
    scan,
)
from Testing.engine.inputs import dataset

BOOST = planned(CT, "Boost", 20)
SECOND_CT = scan(2, "0310 0800", **SIMULATOR)
REPLAN = planned(SECOND_CT, "Replan", 10, day="0312")


def shifts(record):
    return {
        int(row["moving"].split()[1].strip(",")): row["couch"] and row["couch"]["lateral"] for row in record["scans"]
    }


def places(record):
    return [(row["fraction"], row["role"]) for row in record["scans"]]


def why(record, number):
    (series,) = (each for each in record["series"]["1"] if each["series"].split()[1].strip(",") == str(number))
    return series["role"], series["why_codes"][-1]["code"]


def lateral(record, part="spreads"):
    return record["statistics"]["1"][part]["couch"]["lateral"]


def codes(row, key="note_codes"):
    return [note["code"] for note in row[key]]


class TestPlans:
    TWO = CT, FIRST, BOOST, cbct(11, "0304 0900", 3, FIRST), cbct(12, "0305 0900", 13, BOOST)

    def test_each_scan_is_under_the_plan_that_it_names(self, review):
        record = review(*self.TWO)
        assert shifts(record) == {11: 3, 12: -7}
        assert [(row["fraction"], row["plan"]) for row in record["scans"]] == [(1, "First"), (2, "Boost")]
        assert [each["couch"]["lateral"]["mean"] for each in record["statistics"]["1"]["plans"].values()] == [3, -7]

    def test_a_chosen_plan_leaves_out_the_scans_of_the_other(self, review):
        record = review(*self.TWO, options=["--plan-label", "First"])
        assert shifts(record) == {11: 3} and why(record, 12) == ("ignored", "under_another_plan")
        assert places(review(*self.TWO, options=["--plan-label", "Boost"])) == [(2, "setup")]

    def test_register_asks_the_same_model(self, run):
        export(Path("top"), *self.TWO, match(CT, self.TWO[-1], 4))
        pair = ["register", "top", "top", "--fixed-series", 1, "--moving-series", 12, "--no-refine", "--json"]
        record = json.loads(run(*pair).out)
        assert (record["couch"]["lateral"], record["online"]["distance_mm"], record["notes"]) == (-7, 4, [])
        refused = run(*pair, "--plan-label", "First")
        assert refused.status == 2 and "taken for another plan" in refused.err
        record = json.loads(run(*pair, "--plan", "top/SE1/F1_001.dcm").out)
        assert (record["couch"]["lateral"], codes(record)) == (13, ["plan_not_named"])

    def test_a_series_is_found_below_a_folder_that_holds_another(self, run):
        inputs.save_series(CT, export(Path("top"), FIRST, cbct(2, "0304 0900", 3)))
        done = run("register", "top", "top", "--fixed-series", 1, "--moving-series", 2, "--no-refine", "--json")
        assert json.loads(done.out)["couch"]["lateral"] == 3

    def test_a_plan_that_was_not_exported_is_not_replaced_by_another(self, review):
        groups = CT, FIRST, *self.TWO[3:]
        for options in ([], ["--plan-label", "First"]):
            assert shifts(review(*groups, options=options)).get(12) is None
        assert "plan_missing" in codes(review(*groups)["scans"][1], "no_couch_codes")
        row = review(*groups, options=["--plan-of", "12=first"])["scans"][1]
        assert (row["couch"]["lateral"], codes(row)) == (13, ["plan_not_named"])

    def test_a_scan_that_names_neither_plan_gets_no_shift_until_it_is_told(self, review):
        groups = *self.TWO, cbct(13, "0306 0900", 21)
        assert shifts(review(*groups)) == {11: 3, 12: -7, 13: None}
        assert shifts(review(*groups, options=["--plan-of", "13=Boost"]))[13] == 1

    def test_a_damaged_plan_may_be_the_one_that_counts(self, run):
        export(Path("top"), CT, FIRST, BOOST, cbct(11, "0304 0900", 3, FIRST), cbct(12, "0305 0900", 13))
        inputs.truncate(Path("top/SE2/F2_001.dcm"), -20)
        assert shifts(json.loads(run("course", "top", "--no-refine", "--json").out)) == {11: 3, 12: None}

    def test_a_revision_of_a_plan_continues_its_trend_and_a_boost_does_not(self, review):
        revision = planned(CT, "First:1", 0, day="0305")
        days = [cbct(10 + day, f"030{day} 0900", day, FIRST if day < 3 else revision) for day in (1, 2, 3)]
        assert lateral(review(CT, FIRST, revision, *days))["drift"] == pytest.approx(1)
        record = review(CT, FIRST, revision, BOOST, *days, cbct(14, "0304 0900", 11, BOOST))
        assert lateral(record)["drift"] is None and "for each plan" in record["notes"][-1]
        assert record["statistics"]["1"]["plans"]["1"]["couch"]["lateral"]["drift"] == pytest.approx(1)


class TestReplans:
    DAYS = tuple(cbct(n, when, 2) for n, when in enumerate(("0304 0900", "0305 0900", "0311", "0313 0900"), 11))
    WHOLE = CT, FIRST, SECOND_CT, REPLAN, *DAYS

    def test_scans_before_a_replan_belong_to_the_first_ct_and_a_guess_is_shown(self, review):
        record = review(*self.WHOLE)
        assert shifts(record) == {11: 2, 12: 2, 13: 2, 14: -8}
        assert [codes(row) for row in record["scans"]] == [[], [], *[["guessed_ct_by_date"]] * 2]

    @pytest.mark.parametrize("choice", [["--plan-label", "Replan"], ["--fixed-series", 2]])
    def test_the_replans_course_has_none_of_them(self, review, choice):
        record = review(*self.WHOLE, options=choice)
        assert shifts(record) == {14: -8} and places(record) == [(4, "setup")]

    def test_a_reg_outranks_the_date(self, review):
        record = review(*self.WHOLE, match(CT, self.DAYS[3]), match(SECOND_CT, self.DAYS[2]))
        assert shifts(record) == {11: 2, 12: 2, 13: -8, 14: 2} and not any(map(codes, record["scans"]))

    def test_without_the_first_ct_its_scans_are_left_out(self, review):
        record = review(*self.WHOLE[1:], match(CT, self.DAYS[2]))
        assert shifts(record) == {14: -8}
        assert [why(record, number)[1] for number in (11, 13)] == ["older_than_the_ct", "matched_to_another_ct"]

    def test_a_scan_from_the_morning_before_the_replans_ct_is_not_of_its_course(self, review):
        record = review(SECOND_CT, REPLAN, cbct(13, "0310 0730", 2), self.DAYS[3])
        assert shifts(record) == {14: -8} and why(record, 13) == ("ignored", "older_than_the_ct")

    def test_two_sites_scanned_on_one_day_are_not_told_apart_by_date(self, review):
        other = scan(2, "0201 0830", **SIMULATOR)
        record = review(CT, FIRST, other, planned(other, "Hip", 10), cbct(11, "0304", 2, FIRST), self.DAYS[1])
        assert shifts(record) == {11: 2} and why(record, 12) == ("ignored", "ct_unclear")

    def test_a_reg_tells_two_cts_in_one_frame_apart_by_its_images(self, review):
        again = scan(2, "0310 0800", **SIMULATOR, **frame_of(CT))
        record = review(CT, FIRST, again, planned(again, "Replan", 10), self.DAYS[3], match(CT, self.DAYS[3]))
        assert shifts(record) == {14: 2} and not codes(record["scans"][0])

    @pytest.mark.parametrize(
        "ct", [{"SeriesDescription": "Rescan after CBCT", **SIMULATOR}, {"Manufacturer": "Elekta"}]
    )
    def test_a_replans_ct_is_no_fraction_for_its_name(self, review, ct):
        again = scan(2, "0310 0800", **ct)
        replan = planned(again, "Replan", 10)
        later = cbct(14, "0313 0900", 12, None if "SeriesDescription" in ct else replan)
        assert shifts(review(CT, FIRST, again, replan, self.DAYS[0], later)) == {11: 2, 14: 2}

    def test_a_plan_for_the_dose_of_the_day_leaves_its_cbct_a_fraction(self, review):
        daily = scan(12, "0305 0900", **LINAC)
        assert shifts(review(CT, FIRST, self.DAYS[0], daily, planned(daily, "Day", 9), self.DAYS[3])) == {
            11: 2,
            12: None,
            14: 2,
        }

    def test_a_replan_that_was_never_approved_does_not_replace_an_approved_plan(self, review):
        first, replan = copy.deepcopy([FIRST, REPLAN])
        first[1].ApprovalStatus, replan[1].ApprovalStatus = "APPROVED", "UNAPPROVED"
        assert shifts(review(CT, first, SECOND_CT, replan, self.DAYS[3])) == {14: 2}

    def test_a_point_belongs_to_one_ct(self, run):
        assert "one planning CT" in run("course", export(Path("top"), *self.WHOLE), "--target-point", 0, 0, 0).err


class TestFractions:
    @staticmethod
    def patient(name, errors, verified):
        ct = scan(1, "0201 0800", PatientID=name, **SIMULATOR)
        days = [cbct(10 + day, f"030{day} 0900", x, PatientID=name) for day, x in enumerate(errors, 1)]
        checks = [cbct(20 + n, f"030{n} 0904", 0.5, PatientID=name, **frame_of(day)) for n, day in enumerate(days, 1)]
        return ct, planned(ct), *days, *(checks if verified else ())

    def test_verification_scans_are_residuals_and_leave_the_margin_alone(self, review):
        clean, verified = (
            review(*self.patient("A", (1, 3, 8), each), *self.patient("B", (-4, -2, 0), each)) for each in (False, True)
        )
        assert verified["population"] == clean["population"]
        margin = 2.5 * np.std([4, -2], ddof=1) + 0.7 * np.sqrt((13 + 4) / 2)
        assert verified["population"]["setup_error"]["left"]["margin"] == pytest.approx(margin)
        assert lateral(verified) == lateral(clean) and lateral(verified, "residuals")["mean"] == 0.5
        assert places(verified)[:3] == [(1, "setup"), (1, "residual"), (2, "setup")]

    @pytest.mark.parametrize(
        ("second", "expected"),
        [
            ("0304 235830", (1, "residual")),
            ("0305 0003", (1, "residual")),
            ("0305 0555", (2, "setup")),
        ],
    )
    def test_a_fraction_is_a_visit_and_not_a_date(self, review, second, expected):
        assert places(review(CT, FIRST, cbct(11, "0304 2355"), cbct(12, second)))[1] == expected

    def test_each_isocentre_of_a_day_is_set_up_by_itself(self, review):
        scans = cbct(11, "0304 0900", 1, FIRST), cbct(12, "0304 0910", 22, BOOST), cbct(13, "0304 0914", 20, BOOST)
        assert places(review(CT, FIRST, BOOST, *scans)) == [(1, "setup"), (2, "setup"), (2, "residual")]

    @pytest.mark.parametrize("time", ["", "000000", "0900"])
    def test_a_day_without_an_order_is_not_counted_until_the_user_gives_one(self, review, time):
        days = [cbct(10 + day, f"030{day} {time}", day) for day in (1, 2, 3, 4)]
        groups = CT, FIRST, *days, cbct(9, f"0302 {time}", -9)
        record = review(*groups)
        assert (lateral(record)["count"], lateral(record)["drift"]) == (3, pytest.approx(1))
        assert why(record, 12) == ("unknown", "no_order") and "--role" in record["notes"][-1]
        for said in ("12=setup", "9=Residual"):
            record = review(*groups, options=["--role", said])
            assert (lateral(record)["mean"], record["statistics"]["1"]["fractions"]) == (2.5, 4)

    @pytest.mark.parametrize("when", ["", "0201 0800", "1399 0900"])
    def test_scans_without_true_dates_give_no_trend_and_no_margin(self, review, when):
        def patient(name):
            ct = scan(1, "0201 0800", PatientID=name)
            return ct, planned(ct), *(cbct(10 + x, when, x, PatientID=name) for x in (1, 2, 3))

        with inputs.pydicom.config.disable_value_validation():
            record = review(*patient("A"), *patient("B"))
        assert (lateral(record)["mean"], lateral(record)["drift"], record["population"]) == (2, None, {})
        assert "no trend and no margin" in record["notes"][-1]

    def test_one_date_for_the_ct_and_all_scans_does_not_make_them_one_fraction(self, review):
        record = review(CT, FIRST, *(cbct(10 + x, f"0201 {x + 6:02}30", x) for x in (1, 2, 3)))
        assert places(record) == [(None, "unknown")] * 3 and "no trend and no margin" in record["notes"][-1]

    @pytest.mark.parametrize("time", ["0900.5", "09:00:60", "noon"])
    def test_an_impossible_time_is_no_time(self, review, time):
        with inputs.pydicom.config.disable_value_validation():
            day = cbct(11, "0304")
            for each in day:
                each.add_new("SeriesTime", "SH", time)
            assert places(review(CT, FIRST, day, cbct(12, "0305 0900"))) == [(1, "setup"), (2, "setup")]

    def test_a_verification_scan_finds_its_visit_among_many_isocentres(self, review):
        plans = [planned(CT, f"Lesion {n}", 5 * n) for n in range(4)]
        scans = [cbct(10 + n, f"0304 09{n}0", 5 * n, plan) for n, plan in enumerate(plans)]
        assert places(review(CT, *plans, *scans, cbct(20, "0304 0950", 0, plans[0])))[-1] == (1, "residual")

    @pytest.mark.parametrize("description", ["Prostate phase 2", "4D 0%"])
    def test_a_set_up_scan_that_is_named_like_a_phase_is_not_replaced_by_its_verification(self, review, description):
        first = cbct(11, "0304 0900", 5, SeriesDescription=description)
        record = review(CT, FIRST, first, cbct(12, "0304 0905", 0, **frame_of(first)))
        assert places(record) == [(1, "setup"), (1, "residual")] and lateral(record)["mean"] == 5

    def test_one_undated_scan_withholds_the_trend(self, review):
        record = review(CT, FIRST, cbct(9, "", 7), *(cbct(10 + day, f"030{day} 0900", day) for day in (1, 2, 3)))
        assert (lateral(record)["mean"], lateral(record)["drift"]) == (2, None)


DAY = cbct(11, "0304 090000", 3)
SOURCE = [dataset(ReferencedSOPInstanceUID=DAY[0].SOPInstanceUID)]
SCOUT = {"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]}
RESAVED = {"Manufacturer": "Simulator / MIM Software"}
NO_FRACTIONS = {
    "planning_sitting": [
        scan(5, "0201 0801", **RESAVED, **frame_of(CT)),
        scan(5, "0202 0801", SeriesDescription="Gated, 50.0%", **frame_of(CT)),
        scan(5, "0201 0810", **SIMULATOR, SeriesDescription="With contrast"),
    ],
    "older_than_the_ct": [scan(5, "0101 0800", Manufacturer="Radiology")],
    "guessed_diagnostic": [scan(5, "0305 0800", Manufacturer="Radiology"), scan(5, "0305 0800", **SIMULATOR)],
    "other_modality": [scan(5, "0305 0800", Modality="MR", Manufacturer="Elekta")],
    "made_from_another": [scan(5, "0320 1200", **LINAC, SourceImageSequence=SOURCE)],
    "guessed_copy": [
        scan(5, "0304 0910", **LINAC, **frame_of(DAY), ImageType=["DERIVED", "SECONDARY", "AXIAL"]),
        scan(5, "0320 1200", **LINAC, **frame_of(CT), ImageType=["DERIVED", "SECONDARY", "AXIAL"]),
        scan(5, "0320 1200", **LINAC | {"Manufacturer": "Varian / MIM Software"}, **frame_of(DAY)),
    ],
    "guessed_reconstruction": [
        scan(5, "0304 085958", **LINAC, **frame_of(DAY)),
        scan(5, "0304 090000", **LINAC, **frame_of(CT)),
        scan(5, "0304 090300", **LINAC, **frame_of(DAY), SeriesDescription="4D 30%"),
    ],
}


class TestOtherSeries:
    @pytest.mark.parametrize(("reason", "other"), [(key, each) for key in NO_FRACTIONS for each in NO_FRACTIONS[key]])
    def test_they_are_no_fractions_and_the_reason_is_given(self, review, reason, other):
        record = review(CT, FIRST, DAY, other)
        assert shifts(record) == {11: 3} and why(record, 5) == ("ignored", reason)
        assert record["notes"][0].startswith("Series left out: 1.")

    def test_the_phases_of_an_average_that_mim_saved_again(self, review):
        average = scan(1, "0201 0800", **RESAVED)
        phases = [scan(number, "0201 0800", **SIMULATOR, **frame_of(average)) for number in (2, 3)]
        assert shifts(review(average, planned(average), *phases, DAY)) == {11: 3}

    def test_a_diagnostic_scan_stays_one_when_it_was_fused(self, review):
        follow_up = NO_FRACTIONS["guessed_diagnostic"][0]
        assert shifts(review(CT, FIRST, DAY, follow_up, match(CT, follow_up))) == {11: 3}

    def test_the_user_overrules(self, review, run):
        groups = CT, FIRST, DAY, NO_FRACTIONS["guessed_diagnostic"][0]
        record = review(*groups, options=["--role", "5=setup", "--role", "11=ignored"])
        assert shifts(record) == {5: None} and why(record, 11) == ("ignored", "chosen")
        assert places(review(*groups, options=["--moving-series", 5])) == [(None, "unknown")]
        listing = " ".join(run("list", "export-0").out.split())
        assert listing.count("Role: ") == 3 and "Role: ignored. A guess: it is a diagnostic" in listing
        assert "no scan called '6'" in run("course", "export-0", "--role", "6=setup").err
        assert "Choose one:\n  RTPLAN" in run("course", "export-0", "--plan-of", "11=Last").err

    def test_series_without_slices_are_accounted_for_and_disturb_nothing(self, review, run):
        record = review(CT, FIRST, DAY, scan(5, "0201 0750", **SCOUT, **frame_of(CT)), scan(6, "", Modality="RTIMAGE"))
        assert shifts(record) == {11: 3} and why(record, 5) == why(record, 6) == ("ignored", "no_slices")
        assert "RTIMAGE 6" in run("list", "export-0").out

    def test_scans_with_one_number_are_listed_with_a_name_that_tells_them_apart(self, run):
        twin = cbct(11, "0305 0900")
        listing = run("list", export(Path("top"), CT, FIRST, DAY, twin)).out
        assert twin[0].SeriesInstanceUID in listing and CT[0].SeriesInstanceUID not in listing

    @pytest.mark.parametrize("said", [["--role", "9=setup"], ["--plan-of", "9=First"], ["--moving-series", 9]])
    def test_a_scan_older_than_the_ct_is_matched_if_the_user_insists_and_keeps_the_doubt(self, review, said):
        row = review(CT, FIRST, DAY, cbct(9, "0101 0900", 4), options=said)["scans"][0]
        assert (row["couch"]["lateral"], codes(row)) == (4, ["older_than_the_ct"])

    def test_a_replan_that_was_never_used_can_be_set_aside(self, review, run):
        assert set(shifts(review(*TestReplans.WHOLE, options=["--role", "2=ignored"])).values()) == {2}
        assert "planning CT cannot" in run("course", export(Path("one"), CT, FIRST, DAY), "--role", "1=setup").err

    def test_a_series_number_is_of_one_patient(self, run):
        export(Path("top"), CT, FIRST, DAY, *named([CT, FIRST, DAY], PatientID="other"))
        assert "give --patient" in run("course", "top", "--role", "11=residual").err

    def test_a_reg_that_names_a_shared_frame_goes_to_the_scan_before_it(self, review):
        later = cbct(12, "0304 0904", **frame_of(DAY))
        times = {2: "0902", 0.5: "0906"}
        regs = [match(CT, DAY, x, ContentDate="20240304", ContentTime=time) for x, time in times.items()]
        for (reg,) in regs:
            for item in reg.RegistrationSequence:
                del item.ReferencedImageSequence
        assert [row["online"]["distance_mm"] for row in review(CT, FIRST, DAY, later, *regs)["scans"]] == [2, 0.5]


def named(groups, **identity):
    groups = copy.deepcopy(groups)
    for each in (each for group in groups for each in group):
        each.update({"SpecificCharacterSet": "ISO_IR 192", "PatientID": "QA-0042", **identity})
    return groups


class TestOneWholeExport:
    """Two plans that take turns, a replan, verification scans, 4-D series, a scout, a dose and a diagnostic scan."""

    @staticmethod
    def parts(name, bias):
        """The clean course of each plan, and all else."""
        ct, again = (scan(n, when, **SIMULATOR) for n, when in ((1, "0201 0800"), (2, "0310 0800")))
        first, boost, replan = planned(ct), planned(ct, "Boost", 20), planned(again, "Replan", 10, day="0312")
        parts = [[ct, first], [ct, boost], [again, replan]]
        for part, x, days in zip(parts, (0, 20, 10), ((1, 3, 5), (2, 4, 6), (13, 14, 15)), strict=True):
            for day, error in zip(days, (bias, x / 5, 7), strict=True):
                daily = cbct(20 + day, f"03{day:02} 0900", x + error, part[1])
                part += [daily, match(part[0], daily, day)]
        others = [cbct(50 + n, f"03{n:02} 0904", 0.5, plan) for n, plan in ((1, first), (5, first), (14, replan))]
        others += [scan(n, "0201 0800", SeriesDescription=f"{n}0%", **SIMULATOR, **frame_of(ct)) for n in (3, 4)]
        others += [scan(5, "0303 0900", SeriesDescription="4D 30%", **LINAC, **frame_of(parts[0][4]))]
        others += [scan(6, "0307 1500", Manufacturer="Radiology"), scan(7, "0201 0750", **SCOUT, **frame_of(ct))]
        others += [scan(8, "0202", Modality="RTDOSE", **frame_of(ct))]
        return [named(groups, PatientID=name) for groups in (*parts, others)]

    def test_it_gives_the_rows_and_the_statistics_of_its_clean_parts(self, review):
        *parts, others = self.parts("A", -3)
        whole = review(*parts[0], *parts[1][1:], *parts[2], *others)
        rows = {row["moving"]: row for row in whole["scans"] if row["role"] == "setup"}
        numbering = dict.fromkeys(("fraction", "plan_number"))
        for number, part in enumerate(parts, 1):
            clean = review(*part)
            assert [rows.pop(row["moving"]) | numbering for row in clean["scans"]] == [
                row | numbering for row in clean["scans"]
            ]
            assert whole["statistics"]["1"]["plans"][str(number)] == clean["statistics"]["1"]["spreads"]
            assert lateral(clean)["drift"] == 5
        assert not rows and whole["statistics"]["1"]["fractions"] == 9 and len(whole["series"]["1"]) == 20

    def test_its_margin_is_that_of_its_set_up_scans(self, review):
        patients = [self.parts("A", -3), self.parts("B", 4)]
        clean = [group for first, boost, replan, _ in patients for group in (*first, *boost[1:], *replan)]
        whole = review(*clean, *patients[0][3], *patients[1][3])
        assert whole["population"] == review(*clean)["population"] != {}


class TestPatients:
    @pytest.mark.parametrize(
        ("first", "second"),
        [
            ("DOE^JOHN^A", "Doe^John^Andrew"),
            ("Müller^Jörg", "MUELLER^JOERG"),
            ("Müller^Jörg", "M?LLER^J??RG"),
            ("Weiß^Søren", "WEISS SOEREN"),
        ],
    )
    def test_a_spelling_makes_no_second_patient(self, review, first, second):
        record = review(*named([CT], PatientName=first), *named([FIRST, DAY], PatientName=second))
        assert shifts(record) == {11: 3} and "spelled" in record["notes"][0]
        assert shifts(review(*named([CT, FIRST], PatientName=first), *named([DAY], PatientName=second))) == {11: 3}

    def test_references_outrank_a_name_but_never_an_id_or_a_birth_date(self, review, run):
        treated = [cbct(11, "0304 0900", 3, FIRST)]
        assert shifts(review(CT, FIRST, *named(treated, PatientName="Married^Name"))) == {11: 3}
        for folder, other in (("id", {"PatientID": "QA-0043"}), ("born", {"PatientBirthDate": "19990101"})):
            assert run("list", export(Path(folder), CT, FIRST, *named(treated, **other))).out.count("Patient ") == 2

    def test_an_initial_that_fits_two_people_joins_neither(self, run):
        names = ("Doe^John", "Doe^Jane", "Doe^J")
        assert (
            run("list", export(Path("top"), *(scan(1, "0201", PatientName=n) for n in names))).out.count("Patient ")
            == 3
        )


class TestVendors:
    @staticmethod
    def with_points(**points):
        slices = scan(11, "0304 0900")
        return [*slices, inputs.structure_set(slices[0], **{name: [[point(x)]] for name, x in points.items()})]

    def test_the_set_ups_point_counts_and_the_note_gives_both(self, review):
        (row,) = review(CT, FIRST, self.with_points(AcqIsocenter=-17, InitLaserIso=3, InitMatchIso=3))["scans"]
        assert row["couch"]["lateral"] == 3 and "(3.0 13.0 31.0), but AcqIsocenter is at -17.0" in row["notes"][0]

    @pytest.mark.parametrize("names", [("SetupIsocenter", "InitMatchIso"), ("SetupIsocenter",), ("INITLASERISO",)])
    def test_a_proton_room_has_no_acquisition_point(self, review, names):
        record = review(CT, FIRST, self.with_points(**dict.fromkeys(names, 3)))
        assert shifts(record) == {11: 3} and record["scans"][0]["notes"] == []

    def test_a_planners_setup_point_is_not_that_of_a_scan_in_its_frame(self, review):
        outlines = {"PTV": [inputs.rectangle((-30, 50), (10, 18), 30)], "SetupIsocenter": [[point(5)]]}
        aligned = scan(11, "0304 0900", **LINAC, **frame_of(CT))
        assert shifts(review(CT, planned(CT, **outlines), aligned)) == {11: None}

    @pytest.mark.parametrize(
        ("date", "lists_images", "shift"), [("0304", False, 3), ("", True, 3), ("0305", False, None)]
    )
    def test_a_structure_set_with_a_series_uid_from_before_anonymising(self, review, date, lists_images, shift):
        day = copy.deepcopy(DAY)
        day[-1].StructureSetDate = date and f"2024{date}"
        (series,) = (
            day[-1].ReferencedFrameOfReferenceSequence[0].RTReferencedStudySequence[0].RTReferencedSeriesSequence
        )
        series.SeriesInstanceUID = "1.2.3"
        series.ContourImageSequence = SOURCE if lists_images else []
        record = review(CT, FIRST, day)
        assert shifts(record) == {11: shift}
        said = codes(record["scans"][0]) + codes(record["scans"][0], "no_couch_codes")
        assert said[-1] == ("set_of_another_uid" if shift else "cbct_isocentre_of_another")

    @pytest.mark.parametrize("order", [1, -1])
    @pytest.mark.parametrize("level", ["RegistrationSequence", "MatrixRegistrationSequence", "MatrixSequence"])
    def test_of_xvis_results_the_correction_counts(self, review, level, order):
        (reg,), (other,) = match(CT, DAY, 4), match(CT, DAY, 9)
        results = []
        for each, comment in ((reg, "Correction"), (other, "Bone (T + R)")):
            item = each.RegistrationSequence[1]
            result = item.MatrixRegistrationSequence[0]
            (
                result.MatrixSequence[0] if level == "MatrixSequence" else result
            ).FrameOfReferenceTransformationComment = comment
            results += [{"RegistrationSequence": each, "MatrixRegistrationSequence": item}.get(level, result)]
        first, second = (holder[level].value[-1] for holder in results[::order])
        results[0][level].value = [*results[0][level].value[:-1], first, second]
        assert review(CT, FIRST, DAY, [reg])["scans"][0]["online"]["couch"]["lateral"] == 7

    @pytest.mark.parametrize(
        ("form", "stretch", "is_rigid"), [(".4f", 1, True), (".3g", 1, True), (".6f", 1.0004, False)]
    )
    def test_a_reg_is_rigid_within_its_printed_precision(self, run, form, stretch, is_rigid):
        (reg,), turn, matrix = match(CT, DAY), np.radians(2.5), np.eye(4)
        matrix[::2, ::2] = stretch * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
        step = reg.RegistrationSequence[1].MatrixRegistrationSequence[0].MatrixSequence[0]
        step.FrameOfReferenceTransformationMatrix = [format(value, form) for value in matrix.ravel()]
        step.FrameOfReferenceTransformationMatrixType = "RIGID"
        export(Path("top"), [*CT, *FIRST], DAY, [reg])
        done = run(
            "register", "top/SE0", "top/SE1", "--start", "top/SE2/F2_000.dcm", "--no-refine", "--couch", "--json"
        )
        if is_rigid:
            assert abs(json.loads(done.out)["couch"]["yaw"]) == pytest.approx(2.5, abs=0.01)
        else:
            assert done.status == 2 and "not rigid" in done.err

    # On the left side the patient's left is down; head first, the back is then to the room's left.
    @pytest.mark.parametrize(
        ("position", "expected"),
        [("HFDL", [-2, 3, -1]), ("HFDR", [2, 3, 1]), ("FFDL", [2, -3, -1]), ("FFDR", [-2, -3, 1])],
    )
    def test_a_patient_on_one_side(self, run, review, position, expected):
        ct = scan(1, "0201 0800", PatientPosition=position)
        groups = ct, planned(ct), cbct(11, "0304 0900", PatientPosition=position)
        couch = review(*groups, options=["--nudge", 1, 2, 3])["scans"][0]["couch"]
        assert [couch[axis] for axis in ("lateral", "longitudinal", "vertical")] == expected
        assert "level in " + position in run("course", "export-0", "--group", "4DOF", "--json").err

    def test_a_long_shift_gets_a_note(self, review):
        record = review(CT, FIRST, cbct(11, "0304 0900", 60), cbct(12, "0305 0900", 15))
        assert [codes(row) for row in record["scans"]] == [["unlikely_shift"], []]
