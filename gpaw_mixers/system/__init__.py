"""What a calculation shows of itself: typed protocols, and plain records."""
