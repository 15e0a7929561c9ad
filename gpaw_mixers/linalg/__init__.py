"""Vector spaces, the secant history, small solves and long waves."""
