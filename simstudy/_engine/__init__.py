"""From a checked study to stored work: the plan, the workers and the scheduler."""
