"""For each kind of question: what is right, how sure the answer is, and which designs are in doubt.

`answer.assess` is the entry point for them all.
"""
