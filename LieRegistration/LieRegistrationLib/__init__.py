"""All that knows Slicer. The public calls are those of LieRegistrationLogic; the names in here may change."""
