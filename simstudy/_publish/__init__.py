"""Step 4, publish: from stored work to the files that users read. Start at `publish.py`."""
