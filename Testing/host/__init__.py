"""Stand-ins for Slicer's application layer, around the real MRML of slicer-core. See docs/test-host.md."""
