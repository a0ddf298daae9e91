"""Gets scans into the scene with Slicer's own readers, as Add Data and the DICOM module do."""

import numpy as np
import pydicom
import slicer
import vtk

from .pythonqt import unwrap

FLIP = np.array([-1, -1, 1])


def load_volume(path, name="Volume"):
    return unwrap(slicer.app).module_logics["Volumes"].AddArchetypeVolume(str(path), name, 0)


def load_dicom(folder, name):
    """Import the folder into the database, and load its one image series."""
    unwrap(slicer.app).database.import_folder(folder)
    return load_series([path for path in folder.rglob("*") if path.is_file()], name)


def load_series(files, name):
    headers = {path: pydicom.dcmread(path, stop_before_pixels=True) for path in files}
    headers = {path: header for path, header in headers.items() if "ImagePositionPatient" in header}
    first = next(iter(headers.values()))
    normal = np.cross(*np.reshape(np.array(first.ImageOrientationPatient, float), (2, 3)))
    paths = sorted(headers, key=lambda path: normal @ np.array(headers[path].ImagePositionPatient, float))
    names = vtk.vtkStringArray()
    for path in paths:
        names.InsertNextValue(str(path))
    volume = unwrap(slicer.app).module_logics["Volumes"].AddArchetypeScalarVolume(str(paths[0]), name, 0, names)
    volume.SetAttribute("DICOM.instanceUIDs", " ".join(headers[path].SOPInstanceUID for path in paths))

    hierarchy = slicer.mrmlScene.GetSubjectHierarchyNode()
    patient = hierarchy.CreateSubjectItem(hierarchy.GetSceneItemID(), "Patient")
    hierarchy.SetItemAttribute(patient, "DICOM.PatientID", str(first.PatientID) or f"Patient-{first.StudyInstanceUID}")
    study = hierarchy.CreateStudyItem(patient, "Study")
    hierarchy.SetItemUID(study, "DICOM", str(first.StudyInstanceUID))
    item = hierarchy.CreateItem(study, volume)
    hierarchy.SetItemAttribute(item, "DICOM.Modality", first.Modality)

    origins = np.array([headers[path].ImagePositionPatient for path in paths], float) * FLIP
    index_to_ras = vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(index_to_ras)
    misses = origins - [index_to_ras.MultiplyDoublePoint((0, 0, k, 1))[:3] for k in range(len(paths))]
    if np.abs(misses).max() > 1e-3:
        add_acquisition_transform(volume, misses)
    if "WindowWidth" in first:
        display = volume.GetDisplayNode()
        display.AddWindowLevelPreset(
            *(float(np.ravel(first[name].value)[0]) for name in ("WindowWidth", "WindowCenter"))
        )
        display.SetWindowLevelFromPreset(0)
    if views := unwrap(slicer.app).views:
        views.show_loaded(volume)
    return volume


def add_acquisition_transform(volume, slice_shifts_ras):
    """The grid transform that puts tilted or uneven slices in their places: one vector per slice corner."""
    columns, rows, slices = volume.GetImageData().GetDimensions()
    vectors = vtk.vtkImageData()
    vectors.SetDimensions(2, 2, slices)
    vectors.SetOrigin(volume.GetOrigin())
    vectors.SetSpacing(np.multiply(volume.GetSpacing(), (columns, rows, 1)))
    vectors.AllocateScalars(vtk.VTK_DOUBLE, 3)
    axes = vtk.vtkMatrix4x4()
    volume.GetIJKToRASDirectionMatrix(axes)
    grid = slicer.vtkOrientedGridTransform()
    grid.SetGridDirectionMatrix(axes)
    grid.SetDisplacementGridData(vectors)
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLGridTransformNode", f"{volume.GetName()} acquisition transform")
    node.SetAndObserveTransformToParent(grid)
    slicer.util.arrayFromGridTransform(node)[:] = np.asarray(slice_shifts_ras)[:, None, None]
    volume.SetAndObserveTransformNodeID(node.GetID())
    return node
