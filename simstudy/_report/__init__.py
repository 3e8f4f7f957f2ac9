"""Results in words and tables, and the page that can show them."""
