"""A study's report: the plots that suit its grid, and the page that holds them."""
