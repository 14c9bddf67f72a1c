"""Rate limits, call budgets, concurrency limits and fair shares."""
