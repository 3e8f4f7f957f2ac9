# A method that costs nothing, so that all its time is that of calling R.
first_value <- function(data) list(mean = data$y[1])
