"""The module's panel. Widgets write to the scene, and are then refreshed from it.
`Panel` hands each section the few things that it uses.
"""
