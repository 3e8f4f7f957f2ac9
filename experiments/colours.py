"""The figures' colours, from Okabe & Ito's palette, which colour-blind readers can tell apart."""

BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#666666"
