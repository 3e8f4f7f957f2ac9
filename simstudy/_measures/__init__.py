"""From a method's results to measures with their Monte Carlo errors."""
