"""Many calculations: comparisons, the suites and the papers."""
