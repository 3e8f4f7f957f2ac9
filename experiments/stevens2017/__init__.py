"""Stevens, Steiner & MacKay (2017): the probability of agreement."""
