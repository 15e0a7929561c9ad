"""``compare``: jobs, their results, and the processes that run them."""
