"""The questions that are asked of a model, and their results. They name no kernel and no storage."""
