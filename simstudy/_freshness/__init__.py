"""Whether stored work still counts. Two mechanisms decide it, and each has a folder.

1. `record` notes what work depends on while it is computed: code, files and libraries. The work
   counts for as long as those are unchanged.
2. `recheck` runs stored replicates again, which catches a change that no record shows.

`causes.py` puts into words why a run computes something again.
"""
