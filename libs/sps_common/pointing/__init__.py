"""The planner's limits and their kernels. The checker must never import them."""
