"""Computing a study: the plan, its blocks, workers, progress, and runs in memory."""
