"""The module's panel. Widgets write to the scene, and are then refreshed from it."""
