"""Frank-Wolfe's method and its tangents, which several bounding methods and the first heuristics share."""
