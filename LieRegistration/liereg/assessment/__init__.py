"""What a pose is worth: the evidence, the verdict, and where the anatomy lies after the match.
It yields findings, which are codes with figures; `sentences` puts them into words.
"""
