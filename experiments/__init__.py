"""What joins the engine and the estimators: each paper's studies, and a user's own data."""
