"""Makes a study secure: it searches under the outages that bind, and checks each winner on all of them."""
