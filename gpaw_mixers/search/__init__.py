"""``find_states``: the search for the lowest magnetic and orbital state."""
