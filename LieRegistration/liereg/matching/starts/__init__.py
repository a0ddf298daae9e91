"""Where the search gets its starting poses: turns, translation scans, an object's symmetries and the skeleton.
None of them decides anything; `Search` and `CoarseToFine` rank what they propose.
"""
