"""The joint problem by a primal-dual interior-point method."""
