"""Step 1, plan: from a study as the user wrote it to the cells that it asks for.

A cell is one method in one scenario. Start at `plan.py`.
"""
