"""The beams of the phantom's plan."""

from pydicom import Dataset

from ..io.dicom.datasets import dataset_of as item


def fields(isocentre: list[str], fractions: int) -> dict[str, list[Dataset]]:
    """Three open fields without monitor units, so that the plan cannot be delivered."""
    beams = [_beam(number, gantry, isocentre) for number, gantry in enumerate((0, 120, 240), 1)]
    group = item(
        FractionGroupNumber=1,
        NumberOfFractionsPlanned=fractions,
        NumberOfBeams=len(beams),
        NumberOfBrachyApplicationSetups=0,
        ReferencedBeamSequence=[item(ReferencedBeamNumber=beam.BeamNumber) for beam in beams],
    )
    return {"FractionGroupSequence": [group], "BeamSequence": beams}


def _beam(number: int, gantry: int, isocentre: list[str]) -> Dataset:
    axes = ("BeamLimitingDevice", "PatientSupport", "TableTopEccentric")
    start = item(
        ControlPointIndex=0,
        CumulativeMetersetWeight=0,
        NominalBeamEnergy=6,
        BeamLimitingDevicePositionSequence=[
            item(RTBeamLimitingDeviceType=jaws, LeafJawPositions=[-25, 25]) for jaws in "XY"
        ],
        GantryAngle=gantry,
        IsocenterPosition=isocentre,
        **{f"{axis}Angle": 0 for axis in axes},
        **{f"{axis}RotationDirection": "NONE" for axis in ("Gantry", *axes)},
        **{f"TableTop{axis}Position": None for axis in ("Vertical", "Longitudinal", "Lateral")},
    )
    return item(
        BeamNumber=number,
        BeamName=f"Gantry {gantry}",
        BeamType="STATIC",
        RadiationType="PHOTON",
        TreatmentDeliveryType="TREATMENT",
        TreatmentMachineName="",
        SourceAxisDistance=1000,
        ReferencedPatientSetupNumber=1,
        BeamLimitingDeviceSequence=[item(RTBeamLimitingDeviceType=jaws, NumberOfLeafJawPairs=1) for jaws in "XY"],
        **{f"NumberOf{part}": 0 for part in ("Wedges", "Compensators", "Boli", "Blocks")},
        FinalCumulativeMetersetWeight=1,
        NumberOfControlPoints=2,
        ControlPointSequence=[start, item(ControlPointIndex=1, CumulativeMetersetWeight=1)],
    )
