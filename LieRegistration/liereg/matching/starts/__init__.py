"""Where the search gets its starting poses: turns, translation scans and an object's symmetries.
None of them decides anything; `Search` ranks what they propose.
"""
