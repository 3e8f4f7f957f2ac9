"""What the parent does: planning a run, handing out its work, checking it and publishing it."""
